//! The alerts of one parameter: `maintenance_due`, `maintenance_level`, `limit_reached` and `out_of_control`.

use wearline_schemas::plant::WearModel;
use wearline_schemas::{Rule, Severity, Span, Time};

use super::states::Recurrence;
use super::{AlertEvaluator, AlertKey, ConditionStatus, Evaluation};
use crate::context::MachineContext;
use crate::format::{format_quantity, format_time, imperative};
use crate::plausibility::StepCause;
use crate::wear::{Assessment, Evidence, Thresholds, WearTracker};

/// Early in a life, a few readings give unreliable dates. So `maintenance_due` then also needs the whole interval to
/// lie within this many horizons, for this many further readings.
const FIRM_HORIZONS: i64 = 3;
const FIRM_READINGS: i64 = 3;
/// The same bound for a signal that also rises and falls for other reasons.
const FAIR_HORIZONS: i64 = 8;
/// `maintenance_due` clears when the date has been more than two horizons away for a tenth of a horizon, and for at
/// least two readings.
const CLEARING_HORIZONS: i64 = 2;
const CLEARING_HORIZON_DIVISOR: i64 = 10;
const CLEARING_READINGS: i64 = 2;
/// `out_of_control` clears when this many more windows have followed one inside the limits.
const CONTROLLED_WINDOWS: i64 = 7;

impl AlertEvaluator<'_> {
    pub(super) fn evaluate_wear(
        &mut self,
        assessment: &Assessment,
        context: &MachineContext,
        time: Time,
        after_work: bool,
    ) {
        let settings = &assessment.spec.settings;
        let path = assessment.path.as_ref();
        let thresholds = path.and_then(|path| Thresholds::new(settings, path.first.value, path.trusted));
        let reading_time = path.filter(|_| !after_work).map_or(time, |path| path.newest_reading);
        let is_past_maintenance = path
            .zip(thresholds)
            .is_some_and(|(path, thresholds)| thresholds.has_reached(thresholds.maintain_at, path.trusted));
        if settings.has_levels() {
            // The date can also come within the horizon through another parameter's readings, as time passes.
            let is_from_own_reading = reading_time.floor(context.window) == time.floor(context.window);
            self.evaluate_due(
                assessment,
                is_past_maintenance,
                context,
                if is_from_own_reading { reading_time } else { time },
            );
        }
        // A tag that reports on change sends nothing while it waits out its delay.
        let is_delayed = settings.delay.is_some() && is_past_maintenance && !after_work;
        let reading_time =
            if is_delayed { context.clocks.timeline.known_until().max(reading_time) } else { reading_time };
        if settings.maintain_at.is_some() {
            self.evaluate_level(
                Rule::MaintenanceLevel,
                assessment,
                thresholds.map(|thresholds| (thresholds, thresholds.maintain_at)),
                reading_time,
            );
        }
        if settings.limit.is_some() {
            self.evaluate_level(
                Rule::LimitReached,
                assessment,
                thresholds.map(|thresholds| (thresholds, thresholds.limit)),
                reading_time,
            );
        }
    }

    /// Past `maintain_at` this alert is not raised, because `maintenance_level` is more specific.
    fn evaluate_due(
        &mut self,
        assessment: &Assessment,
        is_past_maintenance: bool,
        context: &MachineContext,
        time: Time,
    ) {
        let (figures, horizon, now) = (&assessment.figures, context.profile.horizon, context.clocks.now);
        let path = assessment.path.as_ref();
        let is_half_worn = path.zip(assessment.thresholds).is_some_and(|(path, thresholds)| {
            thresholds.wear(path.worn_value()) >= 0.5 * thresholds.wear(thresholds.maintain_at)
        });
        let is_early = !is_half_worn && assessment.spec.settings.model == WearModel::Auto;
        let raise_after = times(interval(assessment), if is_early { FIRM_READINGS } else { 0 });
        let ends_within = |count| figures.latest.is_some_and(|latest| latest - now <= times(horizon, count));
        let is_firm = match path.map_or(Evidence::Firm, |path| path.evidence) {
            Evidence::Explained | Evidence::Weak => false,
            _ if is_early => ends_within(FIRM_HORIZONS),
            Evidence::Fair => ends_within(FAIR_HORIZONS),
            Evidence::Firm => true,
        };
        let status = match figures.act_by.map(|date| date - now) {
            _ if is_past_maintenance || figures.model.as_deref() == Some("reached") => ConditionStatus::Unknown,
            Some(left) if left <= horizon && is_firm => ConditionStatus::Met,
            Some(left) if left <= times(horizon, CLEARING_HORIZONS) => ConditionStatus::InDeadband,
            _ => ConditionStatus::NotMet,
        };
        let part_of_horizon = Span::from_micros(horizon.micros() / CLEARING_HORIZON_DIVISOR);
        let clear_after = part_of_horizon.max(times(interval(assessment), CLEARING_READINGS));
        let zone = &self.plant.zone;
        let date = |time: Option<Time>| time.map_or_else(|| "unknown".to_owned(), |time| format_time(time, zone));
        let raised = || {
            let level =
                assessment.thresholds.map_or(String::new(), |thresholds| amount(assessment, thresholds.maintain_at));
            let interval = figures.earliest.map_or(String::new(), |earliest| {
                format!(" (90% between {} and {})", format_time(earliest, zone), date(figures.latest))
            });
            format!(
                "{} is {} and is expected to reach {level} on {}{interval}. {} {} by {}.",
                figures.parameter,
                assessment.path.as_ref().map_or(String::new(), |path| amount(assessment, path.trusted)),
                date(figures.due),
                imperative(assessment.spec.settings.work),
                assessment.element,
                if figures.act_by == figures.due { "then".to_owned() } else { date(figures.act_by) },
            )
        };
        let moved = || match figures.due {
            Some(due) => format!("{} is now due on {}.", figures.parameter, format_time(due, zone)),
            None => format!("{} no longer shows wear that leads to a date.", figures.parameter),
        };
        let evaluation =
            Evaluation { raise_after, clear_after, ..evaluation(Rule::MaintenanceDue, assessment, status, time) };
        self.apply(
            evaluation,
            Severity::Warning,
            raised,
            |is_renewed| if is_renewed { renewal(assessment) } else { moved() },
        );
    }

    fn evaluate_level(&mut self, rule: Rule, assessment: &Assessment, level: Option<(Thresholds, f64)>, time: Time) {
        let known = assessment.path.as_ref().zip(level);
        let status = match known {
            Some((path, (thresholds, level))) if thresholds.has_reached(level, path.trusted) => ConditionStatus::Met,
            Some((path, (thresholds, level))) if !path.has_left(&thresholds, level) => ConditionStatus::InDeadband,
            _ => ConditionStatus::NotMet,
        };
        let (parameter, work, element) =
            (&assessment.figures.parameter, imperative(assessment.spec.settings.work), &assessment.element);
        let (value, level) = known.map_or((0.0, 0.0), |(path, (_, level))| (path.trusted, level));
        let (severity, what, when) = match rule {
            Rule::LimitReached => (Severity::Critical, "limit", "now"),
            _ => (Severity::Warning, "maintenance level", "at the next chance"),
        };
        let raised = || {
            let (value, level) = (amount(assessment, value), amount(assessment, level));
            format!("{parameter} is {value} and has reached its {what} of {level}. {work} {element} {when}.")
        };
        let fallen = || {
            format!(
                "{parameter} is back at {}, clear of its {what} of {}.",
                amount(assessment, value),
                amount(assessment, level)
            )
        };
        let settings = &assessment.spec.settings;
        let recurrence = known.filter(|_| settings.clear_at.is_none()).map(|(path, (thresholds, level))| Recurrence {
            is_sudden: status == ConditionStatus::Met && path.has_jumped_to(&thresholds, level),
            has_cycle: !path.peaks.is_empty(),
            repaired: path.steps.iter().rfind(|step| step.cause == StepCause::Repair).map(|step| step.time),
        });
        let raise_after = settings.delay.unwrap_or_default();
        let evaluation = Evaluation { raise_after, recurrence, ..evaluation(rule, assessment, status, time) };
        self.apply(evaluation, severity, raised, |is_renewed| if is_renewed { renewal(assessment) } else { fallen() });
    }

    pub(super) fn evaluate_chart(
        &mut self,
        assessment: &Assessment,
        tracker: &WearTracker,
        time: Time,
        after_work: bool,
    ) {
        let is_frozen = tracker.chart.count() >= u64::from(assessment.spec.settings.baseline);
        let known = assessment.path.as_ref().zip(tracker.chart.limits().filter(|_| is_frozen));
        let (value, (low, high)) = known.map_or((0.0, (0.0, 0.0)), |(path, limits)| (path.latest.value, limits));
        let status = if (low..=high).contains(&value) { ConditionStatus::NotMet } else { ConditionStatus::Met };
        let parameter = &assessment.figures.parameter;
        let raised = || {
            format!(
                "{parameter} is {}, outside its control limits of {} to {}, which come from {} windows around {}. Find \
                 what has changed at {}.",
                amount(assessment, value),
                amount(assessment, low),
                amount(assessment, high),
                tracker.chart.count(),
                amount(assessment, low.midpoint(high)),
                assessment.element,
            )
        };
        let cleared = |_| match known {
            Some(_) => format!("{parameter} has stayed inside its control limits."),
            None => format!("The chart of {parameter} starts afresh."),
        };
        let time = known.filter(|_| !after_work).map_or(time, |(path, _)| path.newest_reading);
        let clear_after = times(interval(assessment), CONTROLLED_WINDOWS);
        let evaluation = Evaluation {
            clear_after,
            life: tracker.chart_since,
            ..evaluation(Rule::OutOfControl, assessment, status, time)
        };
        self.apply(evaluation, Severity::Warning, raised, cleared);
    }
}

fn evaluation(rule: Rule, assessment: &Assessment, status: ConditionStatus, time: Time) -> Evaluation<'_> {
    let key = AlertKey { rule, element: Some(&assessment.element), name: Some(&assessment.figures.parameter) };
    // Doubt clears nothing, but a replacement that was entered does.
    let status = match &assessment.path {
        _ if matches!(status, ConditionStatus::Met | ConditionStatus::Unknown) => status,
        Some(path) if path.is_provisional || (path.is_doubted && path.inferred) => ConditionStatus::Unknown,
        Some(path) if path.is_doubted || path.is_beyond_new => ConditionStatus::InDeadband,
        _ => status,
    };
    Evaluation { life: assessment.figures.life_start, ..Evaluation::at(time, key, status) }
}

fn renewal(assessment: &Assessment) -> String {
    let (parameter, element) = (&assessment.figures.parameter, &assessment.element);
    match assessment.path.as_ref().filter(|path| path.inferred) {
        Some(path) => format!(
            "{parameter} has fallen back to {}, so {element} is taken as replaced. Enter the replacement to confirm it.",
            amount(assessment, path.trusted),
        ),
        None => format!("A new life of {element} has begun."),
    }
}

/// The time between the parameter's last two windows.
pub(super) fn interval(assessment: &Assessment) -> Span {
    assessment.path.as_ref().and_then(|path| Some(path.latest.time - path.previous?.time)).unwrap_or(Span::ZERO)
}

pub(super) fn times(span: Span, count: i64) -> Span {
    Span::from_micros(span.micros().saturating_mul(count))
}

pub(super) fn amount(assessment: &Assessment, value: f64) -> String {
    format_quantity(value, assessment.spec.settings.unit.as_deref())
}
