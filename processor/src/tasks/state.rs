//! When each task was last done. Only the latest time is kept, so the order of arrival and repeats change nothing.

use std::collections::BTreeMap;

use minicbor::{Decode, Encode};
use wearline_schemas::{Action, Time};

use super::{Task, TaskList};
use crate::name::Name;

/// This many records that complete no task are kept, in case the settings get that task later.
const MAX_UNUSED_RECORDS: usize = 64;

/// What a maintenance event says it did.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Encode, Decode)]
enum Work {
    #[n(0)]
    Task(#[n(0)] Name),
    /// It names no task, so it completes those of its kind.
    #[n(1)]
    Kind(#[n(0)] Action),
}

/// The element, or `None` for every element, and the work.
type RecordKey = (Option<Name>, Work);

#[derive(Clone, Debug, Default, Encode, Decode)]
#[cbor(map)]
pub(crate) struct TaskState {
    #[cbor(n(0), default)]
    done: BTreeMap<RecordKey, Time>,
    /// When the next task's alert is raised if no event comes, as of the last evaluation.
    #[n(1)]
    pub next_alert: Option<Time>,
}

impl TaskState {
    pub(crate) fn note_work(
        &mut self,
        action: Action,
        element: Option<&Name>,
        task: Option<&Name>,
        time: Time,
        tasks: &TaskList,
    ) {
        let key = (element.cloned(), task.cloned().map_or(Work::Kind(action), Work::Task));
        // The timeline already keeps replacements, and the `task` of other work is often only a description.
        if action != Action::Service && !is_used(&key, tasks) {
            // Such work still completes the tasks of its kind.
            return task.map_or((), |_| self.note_work(action, element, None, time, tasks));
        }
        let done = self.done.entry(key).or_insert(time);
        *done = time.max(*done);
        if self.done.len() > MAX_UNUSED_RECORDS {
            let mut unused: Vec<_> = self.done.iter().filter(|(key, _)| !is_used(key, tasks)).collect();
            unused.sort_by_key(|(_, time)| std::cmp::Reverse(**time));
            let oldest: Vec<_> = unused.into_iter().skip(MAX_UNUSED_RECORDS).map(|(key, _)| key.clone()).collect();
            oldest.iter().for_each(|key| _ = self.done.remove(key));
        }
    }

    /// The latest work that named this task, or was of its kind. A service that names no task completes every task
    /// but a replacement or an overhaul.
    pub(crate) fn last_done(&self, task: &Task) -> Option<Time> {
        let kinds = [Some(task.work), (!task.work.starts_a_life()).then_some(Action::Service)];
        let works = kinds.into_iter().flatten().map(Work::Kind).chain([Work::Task(task.name.clone())]);
        let keys = works.flat_map(|work| [(task.element.clone(), work.clone()), (None, work)]);
        keys.filter_map(|key| self.done.get(&key).copied()).max()
    }

    /// The element and the name of each service since a time whose task the settings do not have.
    pub(crate) fn unknown_since<'a>(
        &'a self,
        since: Time,
        tasks: &'a TaskList,
    ) -> impl Iterator<Item = (Option<&'a str>, &'a str)> {
        self.done.iter().filter_map(move |((element, work), time)| match work {
            Work::Task(name) if *time >= since && !tasks.knows(element.as_deref(), name) => {
                Some((element.as_deref(), &**name))
            }
            _ => None,
        })
    }
}

fn is_used((element, work): &RecordKey, tasks: &TaskList) -> bool {
    match work {
        Work::Task(name) => tasks.knows(element.as_deref(), name),
        Work::Kind(action) => {
            tasks.reached_by(element.as_deref()).iter().any(|task| *action == Action::Service || task.work == *action)
        }
    }
}
