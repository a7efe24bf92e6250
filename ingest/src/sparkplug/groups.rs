//! Notices when nodes of two groups give events to one machine. Only group and node together are unique.

use std::hash::BuildHasher;
use std::time::Instant;

use foldhash::fast::FixedState;
use wearline_common::{Notices, Subject};
use wearline_schemas::{Collect, Event, Notice, Reject};

use super::RENEW_NOTICE_AFTER;
use crate::generations::Generations;
use crate::value::truncate;

const GENERATION_MACHINES: usize = 50_000;
const SHOWN_GROUP_BYTES: usize = 64;

struct FirstGroup {
    hash: u64,
    name: Box<str>,
    noticed: Option<Instant>,
}

/// The group that each machine's events first came from, by the hash of the machine's name.
pub(crate) struct MachineGroups {
    groups: Generations<u64, FirstGroup>,
    notices: Notices,
}

impl MachineGroups {
    pub(super) fn new(notices: Notices) -> MachineGroups {
        MachineGroups { groups: Generations::default(), notices }
    }

    /// Passes the events of one message on to `out`.
    pub(crate) fn watch<'a>(&'a mut self, topic: &'a str, out: &'a mut dyn Collect) -> impl Collect + 'a {
        let group = topic.split('/').nth(1).unwrap_or_default();
        GroupWatcher { machines: self, group, last_machine: None, out }
    }

    fn check(&mut self, key: u64, machine: &str, group: &str) {
        if self.groups.newer_len() >= GENERATION_MACHINES {
            self.groups.rotate();
        }
        let hash = FixedState::default().hash_one(group);
        let first = self.groups.renew(key, || FirstGroup {
            hash,
            name: truncate(group, SHOWN_GROUP_BYTES).into(),
            noticed: None,
        });
        if first.hash != hash && first.noticed.is_none_or(|noticed| noticed.elapsed() > RENEW_NOTICE_AFTER) {
            first.noticed = Some(Instant::now());
            let message = format!(
                "the Sparkplug groups {:?} and {group:?} both send data for the machine {machine:?}, and it is mixed. \
                 If they are different machines, put {{group}} in the mapping's `machine`, as in \
                 machine = \"{{group}}/{{sender}}\"",
                first.name
            );
            self.notices.raise(Subject::machine(machine), Notice::new("mixed_groups", message));
        }
    }
}

struct GroupWatcher<'a> {
    machines: &'a mut MachineGroups,
    group: &'a str,
    last_machine: Option<u64>,
    out: &'a mut dyn Collect,
}

impl Collect for GroupWatcher<'_> {
    fn event(&mut self, event: Event<'_>) {
        let key = FixedState::default().hash_one(event.machine);
        if self.last_machine.replace(key) != Some(key) {
            self.machines.check(key, event.machine, self.group);
        }
        self.out.event(event);
    }

    fn reject(&mut self, reject: Reject) {
        self.out.reject(reject);
    }
}
