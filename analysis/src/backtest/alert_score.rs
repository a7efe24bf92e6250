//! Adds up the outcomes of all machines' alerts, for each rule and in all.

use serde::Serialize;
use wearline_schemas::Rule;

use super::outcomes::{EvaluatedAlert, Incident, IncidentKind, MachineOutcomes, Outcome, SCORED_RULES};
use super::score::median;

const HOURS_PER_YEAR: f64 = 8_766.0;

/// How the alerts did on a history.
#[derive(Debug, Serialize)]
pub struct AlertScores {
    /// The calendar time from each machine's first event to its last, added up.
    pub machine_years: f64,
    /// The scores of all rules together. An incident that several rules warned of counts once.
    pub all: RuleScore,
    /// One for each rule but `sensor_fault` and `silent`, which say nothing of a machine's health.
    pub rules: Vec<RuleScore>,
    /// Every alert of those rules, by machine and time.
    pub raised: Vec<EvaluatedAlert>,
    /// Every failure and every level that was reached, by machine and time.
    pub incidents: Vec<Incident>,
}

/// How the alerts of one rule did, or those of all rules. The four counts by [`Outcome`] add up to `raised`.
#[derive(Debug, Serialize)]
pub struct RuleScore {
    /// `None` for all rules together.
    pub rule: Option<Rule>,
    /// The number of alerts.
    pub raised: usize,
    /// Those that warned of an incident.
    pub warned: usize,
    /// Those that came when it had already happened.
    pub late: usize,
    /// Those that the history can neither confirm nor refute.
    pub undecided: usize,
    /// Those after which nothing happened in time.
    #[serde(rename = "false")]
    pub false_alerts: usize,
    /// `None` for a history with no length.
    pub false_per_machine_year: Option<f64>,
    /// The share of the machines' time in which such an alert was open.
    pub time_open: Option<f64>,
    /// How well failures were warned of.
    pub failures: WarningScore,
    /// How well the reaching of levels was warned of.
    pub levels_reached: WarningScore,
}

/// How well the incidents of one kind were warned of.
#[derive(Debug, Serialize)]
pub struct WarningScore {
    /// The number of incidents.
    pub count: usize,
    /// Those that had a warning.
    pub warned_of: usize,
    /// The median time from the first warning to the incident, over those that had one.
    pub median_lead_hours: Option<f64>,
    /// The shortest such time.
    pub shortest_lead_hours: Option<f64>,
}

impl AlertScores {
    pub(super) fn new(mut machines: Vec<MachineOutcomes>) -> AlertScores {
        machines.sort_by(|a, b| a.machine.cmp(&b.machine));
        let hours = machines.iter().fold(0.0, |sum, machine| sum + (machine.end - machine.start).hours());
        let all = RuleScore::new(None, &machines, hours);
        let rules = SCORED_RULES.map(|rule| RuleScore::new(Some(rule), &machines, hours)).into();
        let (mut raised, mut incidents) = (Vec::new(), Vec::new());
        for machine in machines {
            raised.extend(machine.alerts);
            incidents.extend(machine.incidents);
        }
        AlertScores { machine_years: hours / HOURS_PER_YEAR, all, rules, raised, incidents }
    }
}

impl Incident {
    /// The hours from the first warning by `rule`, or by any rule if that is `None`.
    pub fn lead_hours(&self, rule: Option<Rule>) -> Option<f64> {
        let first = self.warnings.iter().find(|warning| rule.is_none_or(|rule| rule == warning.rule));
        first.map(|warning| warning.lead_hours)
    }
}

impl RuleScore {
    fn new(rule: Option<Rule>, machines: &[MachineOutcomes], hours: f64) -> RuleScore {
        let alerts = || machines.iter().flat_map(|machine| alerts_of(machine, rule));
        let count = |outcome| alerts().filter(|alert| alert.outcome == outcome).count();
        let per_hour = |amount: f64| (hours > 0.0).then(|| amount / hours);
        let of_kind = |kind: IncidentKind| {
            let incidents = || machines.iter().flat_map(|it| &it.incidents).filter(|incident| incident.kind == kind);
            let leads = || incidents().filter_map(|incident| incident.lead_hours(rule));
            WarningScore {
                count: incidents().count(),
                warned_of: leads().count(),
                median_lead_hours: median(leads()),
                shortest_lead_hours: leads().min_by(f64::total_cmp),
            }
        };
        RuleScore {
            rule,
            raised: alerts().count(),
            warned: count(Outcome::Warned),
            late: count(Outcome::Late),
            undecided: count(Outcome::Undecided),
            false_alerts: count(Outcome::False),
            false_per_machine_year: per_hour(count(Outcome::False) as f64 * HOURS_PER_YEAR),
            time_open: per_hour(machines.iter().map(|machine| hours_open(machine, rule)).sum()),
            failures: of_kind(IncidentKind::Failure),
            levels_reached: of_kind(IncidentKind::LevelReached),
        }
    }
}

fn alerts_of(machine: &MachineOutcomes, rule: Option<Rule>) -> impl Iterator<Item = &EvaluatedAlert> {
    machine.alerts.iter().filter(move |alert| rule.is_none_or(|rule| rule == alert.rule))
}

/// Time in which several alerts were open counts once.
fn hours_open(machine: &MachineOutcomes, rule: Option<Rule>) -> f64 {
    let (mut hours, mut counted_until) = (0.0, machine.start);
    for alert in alerts_of(machine, rule) {
        let end = alert.cleared.map_or(machine.end, |cleared| cleared.min(machine.end));
        hours += (end - alert.raised.max(counted_until)).hours().max(0.0);
        counted_until = counted_until.max(end);
    }
    hours
}
