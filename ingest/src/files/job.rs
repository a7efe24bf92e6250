//! One file being read: its mappings, and what becomes of its records and their problems.

use std::fmt::Display;
use std::ops::ControlFlow;
use std::path::Path;

use wearline_schemas::Collect;

use super::{Layout, Stop};
use crate::mapping::{Envelope, Matches, Rule, Use};
use crate::own::{emit_own, looks_own};
use crate::problem::Problem;
use crate::value::Value;
use crate::{DecodeContext, Mapping, Origin};

pub(super) struct Job<'a> {
    pub path: &'a Path,
    pub name: String,
    pub context: &'a DecodeContext,
    pub layout: Layout,
    /// Those whose `path` matches.
    pub rules: Vec<(&'a Mapping, Rule)>,
    /// With slashes, and absolute, so that a pattern can name the folder.
    place: String,
}

impl<'a> Job<'a> {
    pub(super) fn new(
        path: &'a Path,
        name: String,
        mappings: &'a [Mapping],
        context: &'a DecodeContext,
    ) -> Result<Job<'a>, Stop> {
        let place = std::path::absolute(path)?.to_string_lossy().replace(std::path::MAIN_SEPARATOR, "/");
        let mut rules = Vec::new();
        for mapping in mappings {
            let rule = Rule::new(mapping, Use::File)?;
            rules.extend(rule.captures(&place).is_some().then_some((mapping, rule)));
        }
        let layout = Layout::of(rules.iter().map(|(mapping, _)| *mapping))?;
        Ok(Job { path, name, context, layout, rules, place })
    }

    pub(super) fn matches<'s>(&'s self, rules: impl IntoIterator<Item = &'s Rule>) -> Matches<'s> {
        Matches::new(rules, &self.place)
    }

    pub(super) fn all_matches(&self) -> Matches<'_> {
        self.matches(self.rules.iter().map(|(_, rule)| rule))
    }

    /// For formats whose records name their own fields.
    pub(super) fn interpret(
        &self,
        record: &Value,
        matches: &Matches,
        out: &mut dyn Collect,
        problems: &mut Vec<Problem>,
    ) {
        let conventions = self.context.conventions(None);
        if matches.apply(record, (&Envelope::default(), &conventions), None, out, problems) {
            return;
        }
        if !matches.expects_other_shapes() || looks_own(record) {
            emit_own(record, &conventions, out, problems);
        } else {
            problems.push("no [[file]] finds its value or tags in this record; check the names of its fields".into());
        }
    }

    /// Makes rejects of the problems, unless one of them puts the rest of the file in doubt.
    pub(super) fn settle(
        &self,
        problems: &mut Vec<Problem>,
        position: &dyn Display,
        bytes: &[u8],
        out: &mut dyn Collect,
    ) -> Result<(), Stop> {
        let origin = Origin { source: &self.name, position, received: None };
        for problem in problems.drain(..) {
            if problem.ambiguous {
                return Err(format!("{position}: {} (a [[file]] table in the settings)", problem.reason).into());
            }
            out.reject(origin.reject(&problem.reason, problem.part.as_ref().map_or(bytes, |part| part.as_bytes())));
        }
        Ok(())
    }

    pub(super) fn records<'s>(&'s self, unit: &'static str, out: &'s mut dyn Collect) -> Records<'s> {
        Records { job: self, matches: self.all_matches(), unit, count: 0, out, stop: None }
    }
}

/// Takes the numbered records of a binary file.
pub(super) struct Records<'a> {
    job: &'a Job<'a>,
    matches: Matches<'a>,
    unit: &'static str,
    count: u64,
    out: &'a mut dyn Collect,
    stop: Option<Stop>,
}

impl Records<'_> {
    pub(super) fn add(&mut self, record: &Value) -> ControlFlow<()> {
        let mut problems = Vec::new();
        self.count += 1;
        self.job.interpret(record, &self.matches, self.out, &mut problems);
        if !problems.is_empty() {
            let position = format_args!("{} {}", self.unit, self.count);
            self.stop = self.job.settle(&mut problems, &position, record.excerpt().as_bytes(), self.out).err();
        }
        if self.stop.is_some() { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
    }

    pub(super) fn finish(self, outcome: Result<(), impl Display>) -> Result<(), Stop> {
        outcome.map_err(|problem| format!("{} {}: {problem}", self.unit, self.count + 1))?;
        self.stop.map_or(Ok(()), Err)
    }
}
