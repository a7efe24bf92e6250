//! `[[symptom]]`: rules that name a fault from the state of several parameters.

use serde::{Deserialize, Serialize};

use super::parameter::{ParameterSettings, check_names, check_work};
use super::{each, positive, require};
use crate::event::words;
use crate::{Action, SettingError, Span};

words!(Sign { Normal = "normal", High = "high", Low = "low", Absent = "absent" });

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Condition {
    /// Absent, the rule's own element.
    pub element: Option<String>,
    pub parameter: String,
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
    All,
    Any,
    #[serde(untagged)]
    AtLeast(usize),
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct SymptomSettings {
    /// A pattern, as is `element`.
    pub machine: String,
    pub element: String,
    /// The fault that the rule names.
    pub name: String,
    pub when: Vec<Condition>,
    pub needs: Needs,
    /// How long the conditions must hold to raise the alert, and fail to clear it.
    pub hold: Span,
    /// A parameter with no good reading for this long is absent. By default, three of its usual intervals.
    pub absent_after: Option<Span>,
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
    pub fn needed(&self) -> usize {
        match self.needs {
            Needs::All => self.when.len(),
            Needs::Any => 1,
            Needs::AtLeast(count) => count,
        }
    }

    pub(super) fn check(&self, described: &[ParameterSettings]) -> Result<(), SettingError> {
        check_names(&self.machine, &self.element, &self.name)?;
        let problem = "list the symptoms, like [{ parameter = \"current\", is = \"high\" }]";
        require(!self.when.is_empty(), "when", problem)?;
        let problem = format!("must be \"all\", \"any\" or between 1 and {}", self.when.len());
        require((1..=self.when.len()).contains(&self.needed()), "needs", problem)?;
        positive(self.absent_after, "absent_after")?;
        check_work(self.verdict, "verdict")?;
        each("when", &self.when, |_, Condition { element, parameter, is }| {
            let element = element.as_ref().unwrap_or(&self.element);
            let tells = |entry: &ParameterSettings| {
                let has_range = entry.normal.is_some() || entry.maintain_at.or(entry.limit).is_some();
                entry.may_describe(&self.machine, element, parameter) && (has_range || *is == Sign::Absent)
            };
            let problem = format!("{parameter:?} needs a [[parameter]] entry with `normal = [low, high]`");
            require(described.iter().any(tells), "parameter", problem)
        })
    }
}
