//! The alert `anomaly`.
