//! Learns what is normal for a set of signals, and measures how far they are from it.
