//! `[[task]]`: work that is due by calendar, operating hours or usage.

use std::fmt;

use serde::{Deserialize, Deserializer, Serialize, Serializer, de};

use super::parameter::check_names;
use super::{Clock, matches, require, require_positive};
use crate::{Action, SettingError, Span};

/// How often a task is due.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Every {
    /// On the operating or the calendar clock.
    Span(Span),
    /// In the unit of the machine's usage counter.
    Usage(f64),
    /// At an age that follows from the fleet's lives in the priors.
    Learned,
}

/// `[[task]]`: one piece of routine work.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct TaskSettings {
    /// A name pattern for machines. With [`Every::Learned`], the machines that it matches are a fleet.
    pub machine: String,
    /// A name pattern for elements. `None` makes it a task of the machine as a whole.
    pub element: Option<String>,
    /// What maintenance events call it in `task`.
    pub name: String,
    /// The interval. [`PlantSettings::check`](super::PlantSettings::check) requires one.
    pub every: Option<Every>,
    /// What the interval is measured in.
    pub clock: Clock,
    /// The kind of work. See [`TaskSettings::work`] for the default.
    pub work: Option<Action>,
    /// With [`Every::Learned`]: the cost of a failure, including the replacement that it forces.
    pub failure_cost: Option<f64>,
    /// With [`Every::Learned`]: the cost of a planned replacement, in the same currency.
    pub replacement_cost: Option<f64>,
}

impl Default for TaskSettings {
    fn default() -> TaskSettings {
        TaskSettings {
            machine: "*".to_owned(),
            element: None,
            name: String::new(),
            every: None,
            clock: Clock::Operating,
            work: None,
            failure_cost: None,
            replacement_cost: None,
        }
    }
}

impl TaskSettings {
    /// Whether its interval comes from the priors.
    pub fn is_learned(&self) -> bool {
        self.every == Some(Every::Learned)
    }

    /// The kind of work: by default a replacement if the interval is learned, and otherwise a service.
    pub fn work(&self) -> Action {
        self.work.unwrap_or(if self.is_learned() { Action::Replace } else { Action::Service })
    }

    /// The element, if it is named with no wildcard. Such an element exists even if no event names it.
    pub fn exact_element(&self) -> Option<&str> {
        self.element.as_deref().filter(|element| !element.contains(['*', '?']))
    }

    /// Whether its patterns match this element of this machine.
    pub fn describes(&self, machine: &str, element: &str) -> bool {
        matches(&self.machine, machine) && self.element.as_ref().is_some_and(|pattern| matches(pattern, element))
    }

    pub(super) fn check(&self) -> Result<(), SettingError> {
        check_names(&self.machine, self.element.as_deref().unwrap_or("*"), &self.name)?;
        require(self.name.trim() == self.name, "name", "must not begin or end with a space")?;
        let problem = "a task recurs, so it cannot be \"retire\"; use \"service\", or other work";
        require(self.work() != Action::Retire, "work", problem)?;
        self.check_interval()?;
        for (key, cost) in [("failure_cost", self.failure_cost), ("replacement_cost", self.replacement_cost)] {
            let Some(cost) = cost else { continue };
            require(self.is_learned(), key, "only `every = \"learned\"` uses costs; set that, or remove this key")?;
            require(cost.is_finite() && cost > 0.0, key, "must be a number above 0")?;
        }
        let both = "give both `failure_cost` and `replacement_cost`, or neither";
        match (self.failure_cost, self.replacement_cost) {
            (Some(failure), Some(replacement)) => require(
                failure > replacement,
                "failure_cost",
                "must be above `replacement_cost`, since it includes the replacement that the failure forces",
            ),
            (Some(_), None) => require(false, "failure_cost", both),
            (None, Some(_)) => require(false, "replacement_cost", both),
            (None, None) => Ok(()),
        }
    }

    fn check_interval(&self) -> Result<(), SettingError> {
        let is_on_usage = self.clock == Clock::Usage;
        match self.every {
            None => require(false, "every", format!("say how often it is due: {EVERY_FORMS}")),
            Some(Every::Span(span)) => {
                let problem = "with `clock = \"usage\"`, write a number in the counter's own unit, like `every = 500`";
                require(!is_on_usage, "every", problem)?;
                require_positive(Some(span), "every")
            }
            Some(Every::Usage(count)) => {
                require(count.is_finite() && count > 0.0, "every", "must be above 0")?;
                let problem = format!(
                    "a bare number is a count of usage; add `clock = \"usage\"`, or write a time, like \"{count}h\""
                );
                require(is_on_usage, "every", problem)
            }
            Some(Every::Learned) => {
                let problem = "an age is learned from the failures of an element; name it in `element`";
                require(self.element.is_some(), "every", problem)?;
                let problem = "a learned age is that of a replacement, so use \"replace\" or \"overhaul\"";
                require(self.work().starts_a_life(), "work", problem)
            }
        }
    }
}

const EVERY_FORMS: &str = "a time like \"500h\" or \"30d\", a number on the usage clock, or \"learned\"";

impl Serialize for Every {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match self {
            Every::Span(span) => serializer.collect_str(span),
            Every::Usage(count) => serializer.serialize_f64(*count),
            Every::Learned => serializer.serialize_str("learned"),
        }
    }
}

impl<'de> Deserialize<'de> for Every {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Every, D::Error> {
        deserializer.deserialize_any(EveryVisitor)
    }
}

struct EveryVisitor;

impl de::Visitor<'_> for EveryVisitor {
    type Value = Every;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(EVERY_FORMS)
    }

    fn visit_str<E: de::Error>(self, text: &str) -> Result<Every, E> {
        match text {
            "learned" => Ok(Every::Learned),
            _ => text
                .parse()
                .map(Every::Span)
                .map_err(|_| E::custom(format_args!("{text:?} is not an interval; write {EVERY_FORMS}"))),
        }
    }

    fn visit_f64<E: de::Error>(self, count: f64) -> Result<Every, E> {
        Ok(Every::Usage(count))
    }

    fn visit_i64<E: de::Error>(self, count: i64) -> Result<Every, E> {
        self.visit_f64(count as f64)
    }

    fn visit_u64<E: de::Error>(self, count: u64) -> Result<Every, E> {
        self.visit_f64(count as f64)
    }
}
