//! One machine's state: events in, alerts and projections out.
