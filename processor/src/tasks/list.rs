//! The tasks that the settings give one machine and its elements.

use wearline_models::lifetime::NoAge;
use wearline_schemas::Action;
use wearline_schemas::plant::{Clock, Every, TaskSettings, matches};

use crate::name::Name;
use crate::plant::Plant;

/// One `[[task]]` entry, applied to one element.
#[derive(Clone, Debug)]
pub(crate) struct Task {
    /// `None` for a task of the machine as a whole.
    pub element: Option<Name>,
    pub name: Name,
    pub clock: Clock,
    pub work: Action,
    /// In hours, or in units of usage. Only a learned one can be missing.
    pub interval: Result<f64, NoInterval>,
    pub is_learned: bool,
    /// The fleet's log shows that a failure makes the element new, even with no replacement entered.
    pub is_renewed_by_failure: bool,
}

/// Why a learned task has no interval.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum NoInterval {
    NotLearned,
    NoAge(NoAge),
}

impl Task {
    fn new(entry: &TaskSettings, machine: &str, element: Option<Name>, plant: &Plant) -> Task {
        let lifetime = element.as_deref().filter(|_| entry.is_learned()).and_then(|element| {
            let mut priors = plant.lifetimes(machine, element);
            priors.find(|prior| prior.machine == entry.machine && prior.clock == entry.clock.as_str())
        });
        let lifetime = lifetime.map(|prior| &prior.lifetime);
        let interval = match (entry.every, lifetime) {
            (Some(Every::Span(span)), _) => Ok(span.hours()),
            (Some(Every::Usage(count)), _) => Ok(count),
            (_, Some(lifetime)) => {
                lifetime.replacement_age(entry.failure_cost.zip(entry.replacement_cost)).map_err(NoInterval::NoAge)
            }
            (_, None) => Err(NoInterval::NotLearned),
        };
        Task {
            name: entry.name.as_str().into(),
            clock: entry.clock,
            work: entry.work(),
            interval,
            is_learned: entry.is_learned(),
            is_renewed_by_failure: lifetime.is_some_and(|lifetime| lifetime.is_renewed_by_failure),
            element,
        }
    }

    /// Its element, for a sentence.
    pub(crate) fn subject(&self) -> &str {
        self.element.as_deref().unwrap_or("the machine")
    }
}

/// Sorted by element and name. Of several entries with one name for one element, only the first applies.
#[derive(Clone, Debug, Default)]
pub(crate) struct TaskList(Vec<Task>);

impl TaskList {
    /// The machine's own tasks, and those of the elements that some entry names exactly.
    pub(crate) fn new(machine: &str, plant: &Plant) -> TaskList {
        let mut list = TaskList::default();
        for entry in plant.settings().task.iter().filter(|entry| matches(&entry.machine, machine)) {
            match entry.exact_element() {
                Some(element) => list.add_element(machine, &element.into(), plant),
                None if entry.element.is_none() => list.insert(entry, machine, None, plant),
                None => {}
            }
        }
        list
    }

    /// It changes nothing for an element that was added before.
    pub(crate) fn add_element(&mut self, machine: &str, element: &Name, plant: &Plant) {
        for entry in plant.settings().task.iter().filter(|entry| entry.describes(machine, element)) {
            self.insert(entry, machine, Some(element.clone()), plant);
        }
    }

    fn insert(&mut self, entry: &TaskSettings, machine: &str, element: Option<Name>, plant: &Plant) {
        if let Err(at) = self.0.binary_search_by_key(&(&element, &*entry.name), |task| (&task.element, &task.name)) {
            self.0.insert(at, Task::new(entry, machine, element, plant));
        }
    }

    pub(crate) fn all(&self) -> &[Task] {
        &self.0
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// The tasks that maintenance of this element can complete. With no element, that is all of them.
    pub(crate) fn reached_by(&self, element: Option<&str>) -> &[Task] {
        if element.is_none() {
            return &self.0;
        }
        let rest = &self.0[self.0.partition_point(|task| task.element.as_deref() < element)..];
        &rest[..rest.partition_point(|task| task.element.as_deref() == element)]
    }

    /// Whether maintenance of this element that names this task completes one.
    pub(crate) fn knows(&self, element: Option<&str>, name: &str) -> bool {
        self.reached_by(element).iter().any(|task| *task.name == *name)
    }
}
