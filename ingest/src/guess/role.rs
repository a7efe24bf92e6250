//! What a column can be for.

macro_rules! roles {
    ($($(#[$comment:meta])* $role:ident = $name:literal,)*) => {
        /// What a column is for.
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub enum Role {
            $($(#[$comment])* $role,)*
        }

        impl Role {
            /// Every role, in the order in which to offer them.
            pub const ALL: &[Role] = &[$(Role::$role),*];

            /// Its name, such as `end-clock`.
            pub fn name(self) -> &'static str {
                match self {
                    $(Role::$role => $name,)*
                }
            }
        }
    };
}

roles! {
    /// Not read.
    Unused = "unused",
    /// The machine's name.
    Machine = "machine",
    /// The part of the machine.
    Element = "element",
    /// A date, with or without its time of day, or the start of a stop. Several are a year, a month, a day and so on.
    Time = "time",
    /// The time of day that belongs to [`Role::Time`].
    Clock = "clock",
    /// The date, or the date and time, at which a stop ended.
    End = "end",
    /// The time of day at which a stop ended.
    EndClock = "end-clock",
    /// How long a stop lasted.
    Duration = "duration",
    /// The minutes that go with the hours in [`Role::Duration`].
    DurationMinutes = "duration-minutes",
    /// How long the machine that the header names was down.
    MachineDowntime = "machine-downtime",
    /// Cycles or hours, in place of a time.
    Count = "count",
    /// Whether a stop was a failure, planned or idle.
    Kind = "kind",
    /// Why the machine stopped.
    Reason = "reason",
    /// The maintenance work that was done.
    Action = "action",
    /// Whether the machine runs.
    State = "state",
    /// The name of the signal whose reading is in [`Role::Value`].
    Parameter = "parameter",
    /// The reading of the signal that [`Role::Parameter`] names.
    Value = "value",
    /// Whether a reading is good.
    Quality = "quality",
    /// An hour meter, an odometer or a cycle counter.
    Usage = "usage",
    /// The readings of the signal that the header names.
    Signal = "signal",
}

impl Role {
    /// The role with this [`name`](Role::name).
    pub fn named(name: &str) -> Option<Role> {
        Role::ALL.iter().copied().find(|role| role.name() == name)
    }
}
