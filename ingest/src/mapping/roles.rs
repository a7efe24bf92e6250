//! What the rules of a table read from each of its columns.

use super::rule::{TemplatePart, fields_in};
use super::{MatchingRules, Rule};
use crate::event::timestamp::TimeFormat;
use crate::event::{EventType, Field};
use crate::value::same_name;

const TIMES: [Field; 4] = [Field::Time, Field::Start, Field::End, Field::Date];

impl Rule {
    /// Whether the mapping itself says where this field comes from.
    pub(super) fn gives(&self, field: Field) -> bool {
        self.templates.iter().any(|(known, _)| *known == field) && !self.reads_by_default(field)
    }

    pub(super) fn reads_by_default(&self, field: Field) -> bool {
        self.templates.iter().any(|(known, template)| {
            *known == field
                && matches!(template[..], [TemplatePart::Reference(index)] if !self.references[index].explicit)
        })
    }

    pub(super) fn reads_into(&self, field: Field, column: &str) -> bool {
        let parts = self.templates.iter().filter(|(known, _)| *known == field).flat_map(|(_, template)| template);
        let names = |part: &TemplatePart| match part {
            TemplatePart::Reference(index) => &self.references[*index].names[..],
            _ => &[],
        };
        parts.flat_map(names).any(|name| same_name(name, column))
    }

    /// Whether the column is the second of a template like `{Date} {From}`.
    fn joins_as_clock(&self, field: Field, column: &str) -> bool {
        let is_after_gap = self.templates.iter().any(|(known, template)| {
            *known == field
                && matches!(&template[..], [_, .., TemplatePart::Literal(gap), _] if gap == " " || gap == "T")
        });
        is_after_gap
            && fields_in(field, &self.templates, &self.references).last().is_some_and(|it| same_name(it, column))
    }

    fn reads_as_one_of_many(&self, column: &str) -> bool {
        let lower = column.trim().to_lowercase();
        self.columns.as_ref().is_some_and(|columns| {
            columns.named.contains_key(&lower) || columns.patterns.iter().any(|(pattern, _)| pattern.is_match(&lower))
        })
    }
}

impl MatchingRules<'_> {
    fn any(&self, test: impl Fn(&Rule) -> bool) -> bool {
        self.0.iter().any(|(rule, _)| test(rule))
    }

    fn reads_into(&self, fields: &[Field], column: &str) -> bool {
        (!self.maps_fields() && Field::named(column).is_some_and(|field| fields.contains(&field)))
            || self.any(|rule| fields.iter().any(|field| rule.reads_into(*field, column)))
    }

    /// `Some` if events take a time from the column: true if that is a time of day, with the date in another column.
    /// `has_date` if the table has a column named `date`.
    pub(crate) fn reads_time_from(&self, column: &str, has_date: bool) -> Option<bool> {
        let is_count =
            self.any(|rule| matches!(rule.time_format, Some(TimeFormat::Count { .. } | TimeFormat::Spreadsheet)));
        let is_joined = || self.any(|rule| TIMES.iter().any(|field| rule.joins_as_clock(*field, column)));
        let is_beside_date = || {
            has_date
                && self.reads_into(&[Field::Date], "date")
                && !same_name(column, "date")
                && !self.any(|rule| rule.joins_times)
        };
        (!is_count && self.reads_into(&TIMES, column)).then(|| is_joined() || is_beside_date())
    }

    pub(crate) fn reads_number_from(&self, column: &str) -> bool {
        self.reads_into(&[Field::Value, Field::Duration, Field::Cost], column)
            || self.any(|rule| rule.reads_as_one_of_many(column))
    }

    /// Whether the column holds usage or money, which seldom have three decimal places.
    pub(crate) fn reads_count_from(&self, column: &str) -> bool {
        let is_usage = |rule: &Rule| {
            rule.event_type == Some(EventType::Usage)
                && (rule.reads_into(Field::Value, column) || rule.reads_as_one_of_many(column))
        };
        self.reads_into(&[Field::Cost], column) || self.any(is_usage)
    }

    pub(crate) fn sets_decimal_mark(&self) -> bool {
        self.any(|rule| rule.decimal.is_some())
    }

    pub(crate) fn sets_time_format(&self) -> bool {
        self.any(|rule| rule.time_format.is_some())
    }
}
