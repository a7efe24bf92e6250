//! Publishers and the Parquet archive.

pub mod archive;
pub mod encode;
