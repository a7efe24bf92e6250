//! Mappings: how records of the plant's own shape become events.
//!
//! A [`Mapping`] is what the user writes, and a [`Rule`] is its checked form. Every rule whose topic or path matches
//! sees each record, and each value goes to the first rule that takes it.

mod apply;
mod codes;
mod compile;
mod pattern;
mod rule;
mod settings;

use foldhash::HashSet;
use wearline_schemas::{Collect, Time};

use self::apply::Application;
pub(crate) use self::rule::{Rule, Use};
pub use self::settings::Mapping;
pub(crate) use self::settings::Preset;
use crate::event::{Conventions, EventType, Field};
use crate::own::looks_own;
use crate::problem::{Problem, Rejects};
use crate::value::Value;

/// What a message has besides its payload. A row of a file has none of it.
#[derive(Clone, Copy, Default)]
pub(crate) struct Envelope<'a> {
    pub topic: Option<&'a str>,
    pub key: Option<&'a str>,
    pub arrival: Option<Time>,
    pub retained: bool,
    /// The payload was a lone value, which can carry no time.
    pub is_bare: bool,
}

/// The rules that apply to one topic or file, each with what it captured there.
pub(crate) struct Matches<'a>(pub Vec<(&'a Rule, Vec<&'a str>)>);

/// Is told of each tag that no rule took, and its value.
pub(crate) type Missed<'a> = &'a mut dyn FnMut(&str, &str);

impl<'a> Matches<'a> {
    pub(crate) fn new(rules: impl IntoIterator<Item = &'a Rule>, place: &'a str) -> Matches<'a> {
        Matches(rules.into_iter().filter_map(|rule| Some((rule, rule.captures(place)?))).collect())
    }

    /// Whether any rule says what records mean.
    pub(crate) fn expects_other_shapes(&self) -> bool {
        self.0.iter().any(|(rule, _)| !rule.is_notation_only)
    }

    /// Returns whether any rule found its fields in the record, even if a filter then left the record out.
    pub(crate) fn apply(
        &self,
        record: &Value,
        (envelope, conventions): (&Envelope, &Conventions),
        missed: Option<Missed>,
        out: &mut dyn Collect,
        problems: &mut Vec<Problem>,
    ) -> bool {
        let claims = (self.0.len() > 1).then(HashSet::default);
        let mut tally = Tally { fitted: false, claims, misses: missed.is_some().then(Vec::new), problems };
        let notations = self.0.iter().map(|(rule, _)| *rule).filter(|rule| rule.is_notation_only);
        let conventions = notations.clone().rfold(*conventions, |conventions, rule| rule.amend(conventions));
        for (rule, captures) in self.0.iter().filter(|(rule, _)| !rule.is_notation_only) {
            Application { rule, captures, envelope, conventions: rule.amend(conventions) }.run(record, &mut tally, out);
        }
        if let Some(rule) = notations.clone().next().filter(|_| !tally.fitted && looks_own(record)) {
            Application { rule, captures: &[], envelope, conventions }.run(record, &mut tally, out);
        }
        let mut taken = tally.claims.unwrap_or_default();
        let misses = tally.misses.unwrap_or_default();
        if let Some(missed) = missed {
            for (_, tag, sample) in misses.iter().filter(|(address, ..)| taken.insert((*address, None))) {
                missed(tag, sample);
            }
        }
        tally.fitted
    }
}

pub(crate) fn forgotten_braces(field: Field, name: &str) -> String {
    let key = field.name();
    format!("`{key}` is the constant {name:?}, which also names a field or column; write \"{{{name}}}\" to read that")
}

/// What the rules have made of one record so far. Values are known by their addresses.
struct Tally<'a> {
    fitted: bool,
    /// Not kept for a lone rule, which has no rival.
    claims: Option<HashSet<(usize, Option<EventType>)>>,
    misses: Option<Vec<(usize, String, String)>>,
    problems: &'a mut Vec<Problem>,
}

impl Tally<'_> {
    /// A whole record is claimed for one type of event, so that a row can give both a stop and a repair.
    fn claim(&mut self, value: &Value, as_type: Option<EventType>) -> bool {
        self.claims.as_mut().is_none_or(|claims| claims.insert((std::ptr::from_ref(value).addr(), as_type)))
    }

    fn miss(&mut self, tag: &str, value: &Value) {
        match &mut self.misses {
            Some(misses) if misses.len() < crate::Unmatched::MOST_ENTRIES => {
                misses.push((std::ptr::from_ref(value).addr(), tag.to_owned(), value.brief()));
            }
            _ => {}
        }
    }

    /// A fault of the record, such as its time, is told once and not for each of its columns.
    fn fail(&mut self, problem: Problem, part: Option<&Value>) {
        let is_repeat = part.is_none() && self.problems.last() == Some(&problem);
        if !is_repeat && self.problems.len() <= Rejects::MOST {
            self.problems.push(Problem { part: part.map(Value::excerpt), ..problem });
        }
    }
}
