//! `[[symptom]]`: rules that name a fault from the state of several parameters.

use serde::{Deserialize, Serialize};

use super::parameter::{ParameterSettings, check_names, check_work};
use super::{check_each, require, require_positive};
use crate::event::string_enum;
use crate::{Action, SettingError, Span};

string_enum!(
    /// The state of a parameter, as a symptom rule sees it.
    Sign {
        /// Neither high, low nor absent.
        Normal = "normal",
        /// Above its `normal` range or, if it has none, past an upper maintenance level.
        High = "high",
        /// Below its `normal` range or, if it has none, past a lower maintenance level.
        Low = "low",
        /// It has had no good reading for `absent_after`.
        Absent = "absent",
    }
);

/// One item of a rule's `when` list.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Condition {
    /// The element that has the parameter. `None` means the rule's own element.
    pub element: Option<String>,
    /// The exact name of the parameter to test.
    pub parameter: String,
    /// The state in which the condition holds.
    pub is: Sign,
}

impl Default for Condition {
    fn default() -> Condition {
        Condition { element: None, parameter: String::new(), is: Sign::High }
    }
}

/// How many of a rule's conditions must hold.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase", expecting = "expected \"all\", \"any\" or a whole number")]
pub enum Needs {
    /// Every condition.
    All,
    /// At least one.
    Any,
    /// At least this many.
    #[serde(untagged)]
    AtLeast(usize),
}

/// `[[symptom]]`: a rule that raises an alert when several parameters are in given states.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct SymptomSettings {
    /// A name pattern for machines.
    pub machine: String,
    /// A name pattern for elements.
    pub element: String,
    /// The fault that the rule names.
    pub name: String,
    /// The conditions to test. There is at least one.
    pub when: Vec<Condition>,
    /// How many of them must hold.
    pub needs: Needs,
    /// Debounce time: how long the conditions must hold to raise the alert, and how long they must be gone to clear it.
    pub hold: Span,
    /// A parameter with no good reading for this long is absent. The default is three times its usual interval.
    pub absent_after: Option<Span>,
    /// The work that the alert recommends.
    pub verdict: Action,
}

impl Default for SymptomSettings {
    fn default() -> SymptomSettings {
        SymptomSettings {
            machine: "*".to_owned(),
            element: "*".to_owned(),
            name: String::new(),
            when: Vec::new(),
            needs: Needs::All,
            hold: Span::ZERO,
            absent_after: None,
            verdict: Action::Repair,
        }
    }
}

impl SymptomSettings {
    /// `needs` as a number of conditions.
    pub fn needed(&self) -> usize {
        match self.needs {
            Needs::All => self.when.len(),
            Needs::Any => 1,
            Needs::AtLeast(count) => count,
        }
    }

    pub(super) fn check(&self, parameter_entries: &[ParameterSettings]) -> Result<(), SettingError> {
        check_names(&self.machine, &self.element, &self.name)?;
        let problem = "list the symptoms, like [{ parameter = \"current\", is = \"high\" }]";
        require(!self.when.is_empty(), "when", problem)?;
        let problem = format!("must be \"all\", \"any\" or between 1 and {}", self.when.len());
        require((1..=self.when.len()).contains(&self.needed()), "needs", problem)?;
        require_positive(self.absent_after, "absent_after")?;
        check_work(self.verdict, "verdict")?;
        check_each("when", &self.when, |_, Condition { element, parameter, is }| {
            let element = element.as_ref().unwrap_or(&self.element);
            let can_evaluate = |entry: &ParameterSettings| {
                let has_range = entry.normal.is_some() || entry.has_levels();
                entry.may_describe(&self.machine, element, parameter) && (has_range || *is == Sign::Absent)
            };
            let problem = format!("{parameter:?} needs a [[parameter]] entry with `normal = [low, high]`");
            require(parameter_entries.iter().any(can_evaluate), "parameter", problem)
        })
    }
}
