//! Fills a rule's templates from a record.

use std::borrow::Cow;

use super::apply::{RuleEvaluator, Scope};
use super::rule::TemplatePart;
use crate::event::clock;
use crate::event::words::is_open_end;
use crate::event::{EventType, Field};
use crate::value::Value;

impl RuleEvaluator<'_> {
    /// For a template such as `{Date} {From}`, in which a person may have left the time of day open.
    pub(super) fn fill_time<'s>(&'s self, field: Field, template: &'s [TemplatePart], scope: Scope<'s>) -> Value<'s> {
        let [date @ .., TemplatePart::Literal(gap), last] = template else { return self.fill(template, scope) };
        let is_work = matches!(self.rule.event_type, Some(EventType::Stop | EventType::Maintenance));
        let last = self.part(last, scope);
        // Joined to its date, `08:00-08:30` would be taken for a time and an offset.
        if is_work
            && self.conventions.is_table
            && gap == " "
            && let Value::Text(text) = &last
            && let Some((from, to)) = clock::range(text)
        {
            let (date, minutes) = (self.fill(date, scope), if field == Field::End { to } else { from }.as_mins());
            let joined = |date| Value::text(format!("{date} {:02}:{:02}", minutes / 60, minutes % 60));
            return date.as_text().map_or(Value::Null, joined);
        }
        match last {
            _ if !matches!(gap.as_str(), " " | "T") => self.fill(template, scope),
            // A spreadsheet's time of day, in a cell that has lost its format.
            Value::Float(days) if days > 0.0 && days < 1.0 && self.conventions.clock.fraction.is_none() => {
                let date = self.fill(date, scope);
                date.as_text().map_or(Value::Null, |date| Value::text(format!("{date} {days:.9}")))
            }
            clock if is_work && clock.as_text().is_none_or(|text| is_open_end(&text)) => match (field, clock) {
                (_, unusable @ Value::Unusable(_)) => unusable,
                (Field::End, _) => Value::Null,
                _ => self.fill(date, scope),
            },
            _ => self.fill(template, scope),
        }
    }

    /// A template of one part keeps that part's type. A longer one gives text, or nothing if any part is absent.
    pub(super) fn fill<'s>(&'s self, template: &'s [TemplatePart], scope: Scope<'s>) -> Value<'s> {
        if let [part] = template {
            return self.part(part, scope);
        }
        let mut text = String::new();
        for part in template {
            let value = self.part(part, scope);
            match (value.as_text(), part) {
                (Some(literal), TemplatePart::Literal(_)) => text.push_str(&literal),
                _ if value.is_absent() => return Value::Null,
                (Some(filled), _) => text.push_str(&filled),
                (None, _) => return value,
            }
        }
        Value::Text(Cow::Owned(text))
    }

    pub(super) fn part<'s>(&'s self, part: &'s TemplatePart, scope: Scope<'s>) -> Value<'s> {
        let text = |text: Option<&'s str>| text.map_or(Value::Null, Value::text);
        match part {
            TemplatePart::Literal(literal) => Value::text(literal),
            TemplatePart::Capture(index) => text(self.captures.iter().chain(scope.tag_captures).nth(*index).copied()),
            TemplatePart::Tag => text(scope.tag),
            TemplatePart::Arrival => self.envelope.arrival.map_or(Value::Null, Value::Instant),
            TemplatePart::Reference(index) => {
                match (scope.found[*index], self.rule.references[*index].names[0].as_str()) {
                    (Some(value), _) => value.scalar(),
                    (None, "key") => text(self.envelope.key),
                    (None, "topic") => text(self.envelope.topic),
                    (None, _) => Value::Null,
                }
            }
        }
    }
}
