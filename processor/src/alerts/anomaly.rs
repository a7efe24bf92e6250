//! `anomaly`: an element whose signals have left what is normal for them.
