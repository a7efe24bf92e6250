//! Keeps a machine's tasks, their alerts and their notices up to date, also while no event comes.

use wearline_schemas::{Notice, Span, Tick, Time};

use super::{Machine, Outputs};
use crate::alerts::AlertEvaluator;
use crate::context::MachineContext;
use crate::format::format_time;
use crate::name::Name;
use crate::plant::Plant;
use crate::tasks::{ScheduledTask, TaskList, schedule};

const UNKNOWN_TASK: &str = "unknown_task";
const TASK_WITHOUT_DATE: &str = "task_without_date";
const NO_LEARNED_AGE: &str = "no_learned_age";
/// A service of an unknown task is mentioned for this long.
const UNKNOWN_TASK_SHOWN: Span = Span::from_days(30);
/// Its notice lists at most this many of the known ones.
const NAMED_TASKS: usize = 6;

impl Machine {
    /// A machine that has sent nothing for this long is not in the middle of a backlog. A tick then judges its tasks by
    /// the time at which the log received the tick, however old the machine's events are.
    pub const TASKS_CATCH_UP_AFTER: Span = Span::from_minutes(10);

    /// Whether time alone will raise the alert of a task.
    pub fn awaits_task(&self) -> bool {
        self.timeline.tasks.next_alert.is_some()
    }

    /// For a profile that was just made.
    pub(super) fn bind_tasks(&mut self, plant: &Plant) {
        if !plant.settings().task.is_empty() {
            self.elements.iter().for_each(|element| self.profile.tasks.add_element(&self.name, element, plant));
            self.is_described |= self.newest.is_some() && !self.profile.tasks.is_empty();
        }
    }

    /// For an element that no earlier event has named. Its tasks matter even if the settings describe none of its
    /// readings.
    pub(super) fn add_tasks_of(&mut self, element: &Name, plant: &Plant) {
        self.profile.tasks.add_element(&self.name, element, plant);
        if !self.profile.tasks.is_empty() {
            (self.is_described, self.needs_evaluation) = (true, true);
        }
    }

    /// Raises the alerts that the time up to `present` calls for. A gap between two events does so as a tick would
    /// have, so a replay gives the same alerts.
    pub(super) fn pass_time_for_tasks(&mut self, plant: &Plant, present: Time, out: &mut Outputs) {
        if self.timeline.tasks.next_alert.is_some_and(|time| time <= present) {
            self.review_tasks(plant, self.newest(), present, out);
        }
    }

    pub(super) fn tick_tasks(&mut self, plant: &Plant, tick: &Tick, out: &mut Outputs) {
        let received = out.received.filter(|_| tick.quiet >= Machine::TASKS_CATCH_UP_AFTER);
        self.pass_time_for_tasks(plant, (tick.after + tick.quiet).max(received.unwrap_or(Time::MIN)), out);
    }

    /// `time` is that of the event which calls for it, and `present` the latest time that is known to have passed.
    pub(super) fn review_tasks(&mut self, plant: &Plant, time: Time, present: Time, out: &mut Outputs) {
        if self.profile.is_recording || self.newest.is_none() {
            return;
        }
        let context = MachineContext::new(&mut self.timeline, &self.usage, &self.profile);
        let (tasks, timeline) = (schedule(&context), context.clocks.timeline);
        let next_alert = AlertEvaluator { states: &mut self.alerts, machine: &self.name, plant, out: &mut out.items }
            .evaluate_schedule(&tasks, &context, time, present);

        let element = |each: &ScheduledTask| each.task.element.as_deref().map(str::to_owned);
        let unlearned = tasks.iter().filter(|each| each.task.interval.is_err());
        self.notices.replace_all(
            NO_LEARNED_AGE,
            unlearned.map(|each| (element(each), each.no_date())),
            &mut out.notices,
        );
        let never_done = tasks.iter().filter(|each| each.start.is_none() && each.due.is_some());
        let never_done = never_done.map(|each| (element(each), never_done_message(each, timeline.origin(), plant)));
        let undated = tasks.iter().filter(|each| each.due.is_none() && each.task.interval.is_ok());
        // Every history begins with these two, so they are no news. The projection holds them while they are true.
        self.notices.replace_all(
            TASK_WITHOUT_DATE,
            undated.map(|each| (element(each), each.no_date())),
            &mut Vec::new(),
        );
        self.notices.replace_all(Notice::TASK_NEVER_DONE, never_done, &mut Vec::new());
        let unknown = timeline.tasks.unknown_since(timeline.now() - UNKNOWN_TASK_SHOWN, &self.profile.tasks);
        let unknown = unknown
            .map(|(element, name)| (element.map(str::to_owned), unknown_message(element, name, &self.profile.tasks)));
        self.notices.replace_all(UNKNOWN_TASK, unknown, &mut out.notices);
        self.timeline.tasks.next_alert = next_alert;
    }
}

fn never_done_message(scheduled: &ScheduledTask, origin: Time, plant: &Plant) -> String {
    format!(
        "No record says when the task {} of {} was last done, so it counts from the machine's first event, on {}. Enter \
         the last time as maintenance with `action` \"{}\" and this `task`.",
        scheduled.task.name,
        scheduled.task.subject(),
        format_time(origin, &plant.zone),
        scheduled.task.work,
    )
}

fn unknown_message(element: Option<&str>, name: &str, tasks: &TaskList) -> String {
    let mut known: Vec<&str> = tasks.reached_by(element).iter().map(|task| &*task.name).collect();
    known.sort_unstable();
    known.dedup();
    known.truncate(NAMED_TASKS);
    let others = if known.is_empty() { String::new() } else { format!(" Its tasks include {}.", known.join(", ")) };
    format!(
        "A service names the task {name:?}, but no [[task]] of {} has that name, so it moves no date.{others} Send it \
         again with the right name, or add the [[task]].",
        element.unwrap_or("this machine"),
    )
}
