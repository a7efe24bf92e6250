//! The log and the commit loop, over SQLite or Kafka.
