//! Routine work, and the chance of failure.
