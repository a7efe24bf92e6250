//! Publishers and the Parquet archive.

pub mod archive;
pub mod encode;
pub mod publish;
