//! Watches the signals of each element for anomalies.
