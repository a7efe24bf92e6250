//! `maintenance_due` for a `[[task]]`.

use wearline_schemas::plant::Clock;
use wearline_schemas::{Rule, Severity, Span, Time};

use super::{AlertEvaluator, AlertKey, ConditionStatus, Evaluation};
use crate::context::MachineContext;
use crate::format::format_time;
use crate::tasks::{ScheduledTask, schedule};

/// Begins a task's name in an alert's key. Names in events are trimmed, so no parameter has such a name.
const KEY_PREFIX: char = ' ';

impl AlertEvaluator<'_> {
    pub(super) fn evaluate_tasks(&mut self, context: &MachineContext, time: Time) {
        self.evaluate_schedule(&schedule(context), context, time, context.clocks.now);
    }

    /// `present` may lie after the newest event, if that time is known to have passed. Returns when the next alert is
    /// raised if no event comes.
    pub(crate) fn evaluate_schedule(
        &mut self,
        tasks: &[ScheduledTask],
        context: &MachineContext,
        time: Time,
        present: Time,
    ) -> Option<Time> {
        tasks.iter().filter_map(|task| self.evaluate_task(task, context, time, present)).min()
    }

    fn evaluate_task(
        &mut self,
        scheduled: &ScheduledTask,
        context: &MachineContext,
        time: Time,
        present: Time,
    ) -> Option<Time> {
        let (task, zone, now) = (scheduled.task, &self.plant.zone, context.clocks.now);
        task.interval.ok()?;
        let name = format!("{KEY_PREFIX}{}", task.name);
        let key = AlertKey { rule: Rule::MaintenanceDue, element: task.element.as_deref(), name: Some(&name) };
        let evaluation = |time, status| Evaluation {
            life: scheduled.start,
            names_parameter: false,
            ..Evaluation::at(time, key, status)
        };
        let cleared = |is_done| {
            let what = if is_done { "counts afresh, and is next due" } else { "is now due" };
            let when = scheduled
                .due
                .map_or_else(|| "at no known date".to_owned(), |due| format!("on {}", format_time(due, zone)));
            format!("The task {} of {} {what} {when}.", task.name, task.subject())
        };
        // Work clears the alert even if the task is due again at once, so that no alert names an old date.
        self.apply(evaluation(time, ConditionStatus::InDeadband), Severity::Warning, String::new, cleared);
        let alert_time = scheduled.alert_time()?;
        let open_since = || self.states.open().find(|(open, _)| *open == key).map(|(_, alert)| alert.time);
        let will_come = scheduled.ages_until(alert_time, context);
        // Other dates move with the machine's load.
        let deadband = if task.clock == Clock::Calendar { Span::ZERO } else { scheduled.lead };
        let status = if alert_time <= now || (alert_time <= present && will_come) {
            ConditionStatus::Met
        } else if open_since().is_some_and(|raised| alert_time <= raised.max(now) + deadband) {
            // A tick may have raised it at a time that the events have not reached.
            return None;
        } else {
            ConditionStatus::NotMet
        };
        // The same whether an event or a tick shows that this time has come.
        let time = if status == ConditionStatus::Met { time.max(alert_time) } else { time };
        self.apply(evaluation(time, status), Severity::Warning, || scheduled.advice(time, zone), cleared);
        (status == ConditionStatus::NotMet && will_come).then_some(alert_time)
    }
}
