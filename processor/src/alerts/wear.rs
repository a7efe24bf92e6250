//! The alerts of one parameter: `maintenance_due`, `maintenance_level`, `limit_reached` and `out_of_control`.

use wearline_schemas::plant::WearModel;
use wearline_schemas::{Rule, Severity, Span, Time};

use super::{Court, Finding, Hearing, Subject};
use crate::wear::{Gauge, Outlook, Surroundings, Track};
use crate::wording::{imperative, moment, quantity};

/// Early in a life a few readings can suggest anything, so the whole interval must lie within this many horizons,
/// and stay there for this many more readings.
const FIRM_HORIZONS: i64 = 3;
const FIRM_READINGS: i64 = 3;
/// `maintenance_due` clears when the date has been over two horizons away for a tenth of one, and for two more readings.
const CLEARING_HORIZONS: i64 = 2;
const CLEARING_HORIZON_DIVISOR: i64 = 10;
const CLEARING_READINGS: i64 = 2;
/// `out_of_control` clears when this many more windows have followed one inside the limits.
const CONTROLLED_WINDOWS: i64 = 7;

impl Court<'_> {
    pub(super) fn judge_wear(&mut self, outlook: &Outlook, around: &Surroundings, time: Time, after_work: bool) {
        let settings = &outlook.spec.settings;
        let path = outlook.path.as_ref();
        let gauge = path.and_then(|path| Gauge::new(settings, path.first.value, path.trusted));
        let reading_time = path.filter(|_| !after_work).map_or(time, |path| path.newest_reading);
        let is_past_maintenance =
            path.zip(gauge).is_some_and(|(path, gauge)| gauge.has_reached(gauge.maintain_at, path.trusted));
        if settings.maintain_at.or(settings.limit).is_some() {
            // The date can also come within the horizon through another parameter's readings, as time passes.
            let is_own_doing = reading_time.floor(around.window) == time.floor(around.window);
            self.judge_due(outlook, is_past_maintenance, around, if is_own_doing { reading_time } else { time });
        }
        if settings.maintain_at.is_some() {
            self.judge_level(
                Rule::MaintenanceLevel,
                outlook,
                gauge.map(|gauge| (gauge, gauge.maintain_at)),
                reading_time,
            );
        }
        if settings.limit.is_some() {
            self.judge_level(Rule::LimitReached, outlook, gauge.map(|gauge| (gauge, gauge.limit)), reading_time);
        }
    }

    /// Past `maintain_at` it is not raised: `maintenance_level` says more.
    fn judge_due(&mut self, outlook: &Outlook, is_past_maintenance: bool, around: &Surroundings, time: Time) {
        let (figures, horizon, now) = (&outlook.figures, around.profile.horizon, around.clocks.now);
        let is_half_worn = figures.wear.zip(figures.maintain_wear).is_some_and(|(wear, level)| wear >= 0.5 * level);
        let is_early = !is_half_worn && outlook.spec.settings.model == WearModel::Auto;
        let raise_after = times(interval(outlook), if is_early { FIRM_READINGS } else { 0 });
        let is_firm = !is_early || figures.latest.is_some_and(|latest| latest - now <= times(horizon, FIRM_HORIZONS));
        let finding = match figures.due.map(|due| due - now) {
            _ if is_past_maintenance || figures.model.as_deref() == Some("reached") => Finding::Unknown,
            Some(left) if left <= horizon && is_firm => Finding::Holds,
            Some(left) if left <= times(horizon, CLEARING_HORIZONS) => Finding::Lingers,
            _ => Finding::Gone,
        };
        let part_of_horizon = Span::from_micros(horizon.micros() / CLEARING_HORIZON_DIVISOR);
        let clear_after = part_of_horizon.max(times(interval(outlook), CLEARING_READINGS));
        let zone = &self.plant.zone;
        let date = |time: Option<Time>| time.map_or_else(|| "unknown".to_owned(), |time| moment(time, zone));
        let raised = || {
            let level = outlook.gauge.map_or(String::new(), |gauge| amount(outlook, gauge.maintain_at));
            let interval = figures.earliest.map_or(String::new(), |earliest| {
                format!(" (90% between {} and {})", moment(earliest, zone), date(figures.latest))
            });
            format!(
                "{} is {} and is expected to reach {level} on {}{interval}. {} {} by then.",
                figures.parameter,
                outlook.path.as_ref().map_or(String::new(), |path| amount(outlook, path.trusted)),
                date(figures.due),
                imperative(outlook.spec.settings.work),
                outlook.element,
            )
        };
        let moved = || match figures.due {
            Some(due) => format!("{} is now due on {}.", figures.parameter, moment(due, zone)),
            None => format!("{} no longer shows wear that leads to a date.", figures.parameter),
        };
        let hearing = Hearing { raise_after, clear_after, ..hearing(Rule::MaintenanceDue, outlook, finding, time) };
        self.hear(hearing, Severity::Warning, raised, |is_renewed| if is_renewed { renewal(outlook) } else { moved() });
    }

    fn judge_level(&mut self, rule: Rule, outlook: &Outlook, level: Option<(Gauge, f64)>, time: Time) {
        let known = outlook.path.as_ref().zip(level);
        let finding = match known {
            Some((path, (gauge, level))) if gauge.has_reached(level, path.trusted) => Finding::Holds,
            Some((path, (gauge, level))) if !path.has_left(&gauge, level) => Finding::Lingers,
            _ => Finding::Gone,
        };
        let (parameter, work, element) =
            (&outlook.figures.parameter, imperative(outlook.spec.settings.work), &outlook.element);
        let (value, level) = known.map_or((0.0, 0.0), |(path, (_, level))| (path.trusted, level));
        let (severity, what, when) = match rule {
            Rule::LimitReached => (Severity::Critical, "limit", "now"),
            _ => (Severity::Warning, "maintenance level", "at the next chance"),
        };
        let raised = || {
            let (value, level) = (amount(outlook, value), amount(outlook, level));
            format!("{parameter} is {value} and has reached its {what} of {level}. {work} {element} {when}.")
        };
        let fallen = || {
            format!(
                "{parameter} is back at {}, clear of its {what} of {}.",
                amount(outlook, value),
                amount(outlook, level)
            )
        };
        self.hear(hearing(rule, outlook, finding, time), severity, raised, |is_renewed| {
            if is_renewed { renewal(outlook) } else { fallen() }
        });
    }

    pub(super) fn judge_chart(&mut self, outlook: &Outlook, track: &Track, time: Time, after_work: bool) {
        let is_frozen = track.chart.count() >= u64::from(outlook.spec.settings.baseline);
        let known = outlook.path.as_ref().zip(track.chart.limits().filter(|_| is_frozen));
        let (value, (low, high)) = known.map_or((0.0, (0.0, 0.0)), |(path, limits)| (path.latest.value, limits));
        let finding = if (low..=high).contains(&value) { Finding::Gone } else { Finding::Holds };
        let parameter = &outlook.figures.parameter;
        let raised = || {
            format!(
                "{parameter} is {}, outside its control limits of {} to {}, which come from {} windows around {}. Find \
                 what has changed at {}.",
                amount(outlook, value),
                amount(outlook, low),
                amount(outlook, high),
                track.chart.count(),
                amount(outlook, low.midpoint(high)),
                outlook.element,
            )
        };
        let cleared = |_| match known {
            Some(_) => format!("{parameter} has stayed inside its control limits."),
            None => format!("The chart of {parameter} starts afresh."),
        };
        let time = known.filter(|_| !after_work).map_or(time, |(path, _)| path.newest_reading);
        let clear_after = times(interval(outlook), CONTROLLED_WINDOWS);
        let hearing =
            Hearing { clear_after, life: track.chart_since, ..hearing(Rule::OutOfControl, outlook, finding, time) };
        self.hear(hearing, Severity::Warning, raised, cleared);
    }
}

fn hearing(rule: Rule, outlook: &Outlook, finding: Finding, time: Time) -> Hearing<'_> {
    let subject = Subject { rule, element: Some(&outlook.element), name: Some(&outlook.figures.parameter) };
    let is_on_probation = outlook.path.as_ref().is_some_and(|path| path.on_probation);
    let finding = if is_on_probation && finding != Finding::Holds { Finding::Unknown } else { finding };
    Hearing { life: outlook.figures.life_start, ..Hearing::at(time, subject, finding) }
}

fn renewal(outlook: &Outlook) -> String {
    let (parameter, element) = (&outlook.figures.parameter, &outlook.element);
    match outlook.path.as_ref().filter(|path| path.inferred) {
        Some(path) => format!(
            "{parameter} has fallen back to {}, so {element} is taken as replaced. Enter the replacement to confirm it.",
            amount(outlook, path.trusted),
        ),
        None => format!("A new life of {element} has begun."),
    }
}

/// The time between its last two windows.
pub(super) fn interval(outlook: &Outlook) -> Span {
    outlook.path.as_ref().and_then(|path| Some(path.latest.time - path.previous?.time)).unwrap_or(Span::ZERO)
}

pub(super) fn times(span: Span, count: i64) -> Span {
    Span::from_micros(span.micros().saturating_mul(count))
}

pub(super) fn amount(outlook: &Outlook, value: f64) -> String {
    quantity(value, outlook.spec.settings.unit.as_deref())
}
