//! The anomaly detector on simulated signals.
