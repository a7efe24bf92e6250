//! Publishers and the Parquet archive.
