//! When each task is next due, and the sentences that say so.

use jiff::tz::TimeZone;
use wearline_models::lifetime::NoAge;
use wearline_schemas::plant::Clock;
use wearline_schemas::{Span, TaskProjection, Time};

use super::Task;
use super::chance::life_start;
use super::list::NoInterval;
use crate::context::MachineContext;
use crate::format::{format_number, format_time, imperative, round_span};

/// A task with one of these names is its own advice: "Grease bearing". Any other is "Service bearing (oil change)".
const VERBS: [&str; 24] = [
    "adjust",
    "align",
    "balance",
    "calibrate",
    "change",
    "check",
    "clean",
    "descale",
    "drain",
    "flush",
    "grease",
    "inspect",
    "lubricate",
    "oil",
    "overhaul",
    "refill",
    "renew",
    "repair",
    "replace",
    "service",
    "sharpen",
    "test",
    "tighten",
    "wash",
];

/// A task at the machine's present time.
pub(crate) struct ScheduledTask<'a> {
    pub task: &'a Task,
    pub last_done: Option<Time>,
    /// The later of `last_done` and the last replacement. With neither, the task counts from the first event.
    pub start: Option<Time>,
    pub due: Option<Time>,
    /// How long before `due` its alert is raised.
    pub lead: Span,
}

/// Sorted by element and name. What is retired has no tasks.
pub(crate) fn schedule<'a>(context: &MachineContext<'a>) -> Vec<ScheduledTask<'a>> {
    context
        .profile
        .tasks
        .all()
        .iter()
        .filter(|task| !context.is_retired(task.element.as_deref()))
        .map(|task| ScheduledTask::new(task, context))
        .collect()
}

impl<'a> ScheduledTask<'a> {
    fn new(task: &'a Task, context: &MachineContext) -> ScheduledTask<'a> {
        let (clocks, horizon) = (&context.clocks, context.profile.horizon);
        let done = clocks.timeline.tasks.last_done(task);
        let start = done.max(life_start(task.element.as_deref(), task.is_renewed_by_failure, context));
        let from = start.unwrap_or(clocks.timeline.origin());
        let due = task.interval.ok().and_then(|interval| clocks.date_after(task.clock, from, interval));
        // The alert of a task that recurs within the horizon would otherwise never clear.
        let lead = match due.map(|due| due - from) {
            Some(whole) if whole <= horizon => Span::from_micros(whole.micros().max(0) / 2),
            _ => horizon,
        };
        ScheduledTask { task, last_done: if task.work.starts_a_life() { start } else { done }, start, due, lead }
    }

    pub(crate) fn figures(&self) -> TaskProjection {
        TaskProjection { task: self.task.name.to_string(), due: self.due, last_done: self.last_done }
    }

    /// When its alert is raised.
    pub(crate) fn alert_time(&self) -> Option<Time> {
        self.due.map(|due| due - self.lead)
    }

    /// Whether the task's clock runs up to `time`, as far as the events say.
    pub(crate) fn ages_until(&self, time: Time, context: &MachineContext) -> bool {
        self.task.clock == Clock::Calendar || context.clocks.timeline.present().runs_at(time.max(context.clocks.now))
    }

    /// Such as "Grease bearing by 2026-01-26 02:00 UTC: it is due every 500 operating hours, and was last done on …".
    pub(crate) fn advice(&self, now: Time, zone: &TimeZone) -> String {
        let (task, date) = (self.task, |time| format_time(time, zone));
        let name = task.name.to_ascii_lowercase();
        let what = match VERBS.contains(&name.as_str()) {
            true => format!("{}{} {}", name[..1].to_ascii_uppercase(), &name[1..], task.subject()),
            false => format!("{} {} ({})", imperative(task.work), task.subject(), task.name),
        };
        let when = match self.due {
            Some(due) if due > now => format!("by {}: it is due", date(due)),
            Some(due) => format!("now: it has been due since {}. It is due", date(due)),
            None => "when it is due,".to_owned(),
        };
        let interval = describe_interval(task.interval.unwrap_or_default(), task.clock);
        let how_often =
            if task.is_learned { format!("at the learned age of {interval}") } else { format!("every {interval}") };
        let since = match self.start {
            Some(start) if self.last_done == self.start => format!("was last done on {}", date(start)),
            Some(start) => format!("counts from the replacement on {}", date(start)),
            None => "counts from the machine's first event, since no record says when it was last done".to_owned(),
        };
        format!("{what} {when} {how_often}, and {since}.")
    }

    /// Why it has no date, in a sentence.
    pub(crate) fn no_date(&self) -> String {
        let (name, subject) = (&self.task.name, self.task.subject());
        let cause = match (self.task.interval, self.task.clock) {
            (Err(NoInterval::NotLearned), _) => format!(
                "no lifetime of {subject} has been learned for it. Run `wearline learn` on a history of failures and \
                 replacements, and name its file as `priors`"
            ),
            (Err(NoInterval::NoAge(NoAge::NoWearOut)), _) => format!(
                "the fleet's failures show no wear-out of {subject}, so a new one is no safer than an old one. Give \
                 `every` a fixed interval, or learn again from a longer history"
            ),
            (Err(NoInterval::NoAge(NoAge::NoSaving)), _) => format!(
                "at its `failure_cost` and `replacement_cost`, running {subject} until it fails is as cheap as \
                 replacing it at any age"
            ),
            (Ok(_), Clock::Usage) => {
                "too little usage is known. It needs `usage` events that show the counter rising".to_owned()
            }
            (Ok(_), Clock::Operating) => "too little running time is known".to_owned(),
            (Ok(_), Clock::Calendar) => "it is too far off".to_owned(),
        };
        format!("The task {name} of {subject} has no date: {cause}.")
    }
}

fn describe_interval(interval: f64, clock: Clock) -> String {
    let (count, unit) = match clock {
        Clock::Usage => return format!("{} of usage", format_number(interval)),
        _ if interval < 1.0 => return round_span(Span::from_hours(interval)).to_string(),
        Clock::Operating => (interval, "operating hour"),
        Clock::Calendar if interval >= 24.0 => (interval / 24.0, "day"),
        Clock::Calendar => (interval, "hour"),
    };
    format!("{} {unit}{}", format_number(count), if count == 1.0 { "" } else { "s" })
}
