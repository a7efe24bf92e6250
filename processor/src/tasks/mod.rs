//! Routine work that is due by calendar, operating hours or usage.
