//! The plant model: the settings that decide what the processor makes of events.
