//! Mappings: how records in the plant's own format become events.
//!
//! A [`Mapping`] is what the user writes, and a [`Rule`] is its checked form. Every rule whose topic or path matches
//! sees each record, and each value goes to the first rule that takes it.

mod apply;
mod code_survey;
mod codes;
mod column_names;
mod compile;
mod layout;
mod pattern;
mod roles;
mod rule;
mod settings;
mod signal;
pub(crate) mod spelling;
mod template;

use foldhash::HashSet;
use wearline_schemas::{Collect, Time};

use self::apply::RuleEvaluator;
pub(crate) use self::code_survey::CodeSurvey;
pub(crate) use self::column_names::{ColumnNames, ColumnSurvey};
pub(crate) use self::layout::FileLayout;
pub(crate) use self::rule::{MappingUse, Rule};
pub use self::settings::Mapping;
use crate::event::{Conventions, EventType, Field};
use crate::own_events::looks_own;
use crate::reject::{DecodeError, PayloadRejects};
use crate::stamps::Stamps;
use crate::unmatched::Unmatched;
use crate::value::Value;

/// What a message has besides its payload. A row of a file has none of it.
#[derive(Clone, Copy, Default)]
pub(crate) struct Envelope<'a> {
    pub topic: Option<&'a str>,
    pub key: Option<&'a str>,
    pub arrival: Option<Time>,
    pub stamps: Option<&'a Stamps>,
    pub retained: bool,
    /// The payload was a single value such as `23.4`, so it has no time.
    pub is_single_value: bool,
}

/// The rules that apply to one topic or file, each with what it captured there.
pub(crate) struct MatchingRules<'a>(pub Vec<(&'a Rule, Vec<&'a str>)>);

/// Called with the name and the value of each tag that no rule took.
pub(crate) type OnUnmatched<'a> = &'a mut dyn FnMut(&str, &str);

impl<'a> MatchingRules<'a> {
    pub(crate) fn new(rules: impl IntoIterator<Item = &'a Rule>, location: &'a str) -> MatchingRules<'a> {
        MatchingRules(rules.into_iter().filter_map(|rule| Some((rule, rule.captures(location)?))).collect())
    }

    /// Whether any rule maps fields, as opposed to only setting the notation of Wearline's own events.
    pub(crate) fn maps_fields(&self) -> bool {
        self.0.iter().any(|(rule, _)| !rule.is_notation_only)
    }

    /// Returns whether any rule found its fields in the record, even if a filter then left the record out.
    pub(crate) fn apply(
        &self,
        record: &Value,
        (envelope, conventions): (&Envelope, &Conventions),
        on_unmatched: Option<OnUnmatched>,
        out: &mut dyn Collect,
        errors: &mut Vec<DecodeError>,
    ) -> bool {
        let claims = (self.0.len() > 1).then(HashSet::default);
        let earlier_errors = errors.len();
        let mut state = MatchState {
            matched: false,
            has_items: false,
            has_subject: false,
            claims,
            misses: on_unmatched.is_some().then(Vec::new),
            errors,
        };
        let notations = self.0.iter().map(|(rule, _)| *rule).filter(|rule| rule.is_notation_only);
        let conventions =
            notations.clone().rfold(*conventions, |conventions, rule| rule.override_conventions(conventions));
        for (rule, captures) in self.0.iter().filter(|(rule, _)| !rule.is_notation_only) {
            RuleEvaluator { rule, captures, envelope, conventions: rule.override_conventions(conventions) }
                .run(record, &mut state, out);
        }
        if let Some(rule) = notations.clone().next().filter(|_| !state.matched && looks_own(record)) {
            RuleEvaluator { rule, captures: &[], envelope, conventions }.run(record, &mut state, out);
        }
        let mut taken = state.claims.unwrap_or_default();
        let misses = state.misses.unwrap_or_default();
        if let Some(on_unmatched) = on_unmatched {
            // A list in which nothing was found or reported must not vanish without a trace.
            if state.has_items && !state.has_subject && misses.is_empty() && state.errors.len() == earlier_errors {
                return false;
            }
            for (_, tag, sample) in misses.iter().filter(|(address, ..)| taken.insert((*address, None))) {
                on_unmatched(tag, sample);
            }
        }
        state.matched
    }
}

pub(crate) fn missing_braces_advice(field: Field, name: &str) -> String {
    let key = field.name();
    format!("`{key}` is the constant {name:?}, which also names a field or column; write \"{{{name}}}\" to read that")
}

/// What the rules have taken from one record so far. A value is identified by its address in memory.
struct MatchState<'a> {
    matched: bool,
    /// A rule's `each` found at least one item.
    has_items: bool,
    /// A rule found the value or state that it reads.
    has_subject: bool,
    /// The values that a rule has taken, which later rules skip. `None` if there is only one rule.
    claims: Option<HashSet<(usize, Option<EventType>)>>,
    misses: Option<Vec<(usize, String, String)>>,
    errors: &'a mut Vec<DecodeError>,
}

impl MatchState<'_> {
    /// A whole record is claimed for one type of event, so that a row can give both a stop and a repair.
    fn claim(&mut self, value: &Value, as_type: Option<EventType>) -> bool {
        self.claims.as_mut().is_none_or(|claims| claims.insert((std::ptr::from_ref(value).addr(), as_type)))
    }

    fn miss(&mut self, tag: &str, value: &Value) {
        match &mut self.misses {
            Some(misses) if misses.len() < Unmatched::MAX_ENTRIES => {
                misses.push((std::ptr::from_ref(value).addr(), tag.to_owned(), value.brief()));
            }
            _ => {}
        }
    }

    /// An error of the whole record, such as a bad time, is reported once and not for each of its columns.
    fn fail(&mut self, error: DecodeError, part: Option<&Value>) {
        let is_repeat = part.is_none() && self.errors.last() == Some(&error);
        if !is_repeat && self.errors.len() <= PayloadRejects::MOST {
            self.errors.push(DecodeError { part: part.map(Value::excerpt), ..error });
        }
    }
}
