//! Decides what a column means where no mapping names it, and its own name would mislead.
//!
//! `Duration (min)` is a stop's `duration`, and `sensor` beside `value` is a reading's `parameter`. In a log of stops,
//! `Type` and `Action` are seldom Wearline's fields of those names, and `ID` often only counts the rows.

use wearline_schemas::{Action, Notice, Span, StopKind};

use super::{MatchingRules, Rule};
use crate::event::duration::{is_duration_column, unit_in_header};
use crate::event::{Conventions, DEFAULT_ELEMENT, EventType, Field};
use crate::value::{Value, same_name};

const PARAMETER_NAMES: &str = "sensor|sensor name|sensor id|signal|signal name|tag|tag name|tagname|metric|measurement|\
    variable|channel|point|measuring point|quantity|param|parameter name|name";
/// The fields that make a row something other than a stop.
const OTHER_TYPES: [Field; 5] = [Field::Type, Field::Parameter, Field::State, Field::Action, Field::Value];

/// The columns that are read under another name, or not at all.
#[derive(Clone, Debug, Default)]
pub(crate) struct ColumnNames {
    /// `None` for a column that is not read.
    changes: Vec<(String, Option<Field>)>,
    duration_unit: Option<Span>,
    lacks_element: bool,
}

impl ColumnNames {
    /// What the names alone show.
    pub(crate) fn new(names: &[String], rules: &MatchingRules) -> ColumnNames {
        let has = |field| names.iter().any(|name| Field::named(name) == Some(field));
        let free = || names.iter().filter(|name| Field::named(name).is_none() && !rules.names_column(name));
        let mut found = ColumnNames { lacks_element: !has(Field::Element), ..ColumnNames::default() };
        if rules.0.iter().any(|(rule, _)| rule.columns.is_some()) {
            return found;
        }
        let has_value =
            has(Field::Value) || rules.0.iter().any(|(rule, _)| rule.event_type == Some(EventType::Reading));
        if has_value && !has(Field::Parameter) && !has(Field::State) && rules.reads_by_default(Field::Parameter) {
            let is_it = |known: &str| free().find(|name| same_name(&name.replace(['_', '-'], " "), known));
            found
                .changes
                .extend(PARAMETER_NAMES.split('|').find_map(is_it).map(|name| (name.clone(), Some(Field::Parameter))));
        }
        if !has(Field::Duration) && rules.reads_by_default(Field::Duration) {
            let column = free().find(|name| is_duration_column(name));
            found.duration_unit = column.and_then(|name| unit_in_header(name));
            found.changes.extend(column.map(|name| (name.clone(), Some(Field::Duration))));
        }
        found
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.changes.is_empty()
    }

    /// The name under which a column is read. It is empty for one that is not read.
    pub(crate) fn read_as<'a>(&self, name: &'a str) -> &'a str {
        let change = self.changes.iter().find(|(changed, _)| same_name(changed, name));
        change.map_or(name, |(_, field)| field.map_or("", Field::name))
    }

    pub(crate) fn override_conventions<'a>(&self, conventions: Conventions<'a>) -> Conventions<'a> {
        let default_element = self.lacks_element.then_some(DEFAULT_ELEMENT);
        Conventions { duration_unit: self.duration_unit, default_element, is_table: true, ..conventions }
    }
}

impl MatchingRules<'_> {
    fn mapping_rules(&self) -> impl Iterator<Item = &Rule> {
        self.0.iter().map(|(rule, _)| *rule).filter(|rule| !rule.is_notation_only)
    }

    fn names_column(&self, name: &str) -> bool {
        self.mapping_rules().flat_map(Rule::required_columns).any(|required| same_name(required, name))
    }

    /// Whether a column with this field's name would be read as that field, without a mapping that says so.
    fn reads_by_default(&self, field: Field) -> bool {
        !self.maps_fields() || self.mapping_rules().any(|rule| rule.reads_by_default(field))
    }
}

/// Looks at the cells of the columns whose names alone do not settle what they mean.
pub(crate) struct ColumnSurvey {
    found: ColumnNames,
    columns: Vec<Column>,
    /// The columns that no mapping names and that are no field of an event.
    others: Vec<String>,
    has_start_only: bool,
    has_length: bool,
    /// Only the lack of a `parameter` would make its rows readings of a usage counter.
    implies_usage: bool,
}

struct Column {
    index: usize,
    name: String,
    field: Field,
    filled: u64,
    /// How many cells hold a word that the field takes, or for an id, the next number of a count from 0 or 1.
    fitting: u64,
    stop_kinds: u64,
    last_number: Option<u64>,
}

impl ColumnSurvey {
    pub(crate) fn new(names: &[String], rules: &MatchingRules) -> ColumnSurvey {
        let found = ColumnNames::new(names, rules);
        let field_of = |name: &String| Field::named(found.read_as(name));
        let is_given = |field| rules.mapping_rules().any(|rule| rule.gives(field));
        let has = |field| is_given(field) || names.iter().any(|name| field_of(name) == Some(field));
        let is_untyped = !rules.maps_fields() || rules.mapping_rules().any(|rule| rule.event_type.is_none());
        let column = |(index, name): (usize, &String)| {
            let field = field_of(name).filter(|field| OTHER_TYPES.contains(field) || *field == Field::Id)?;
            // Wearline's own `id` is written in lower case, and `revision` shows that ids are meant.
            let is_meant = rules.names_column(name) || (field == Field::Id && (name == "id" || has(Field::Revision)));
            let (name, last_number) = (name.clone(), None);
            (is_untyped && !is_meant).then_some(Column {
                index,
                name,
                field,
                filled: 0,
                fitting: 0,
                stop_kinds: 0,
                last_number,
            })
        };
        let is_other = |name: &&String| !name.is_empty() && field_of(name).is_none() && !rules.names_column(name);
        ColumnSurvey {
            columns: names.iter().enumerate().filter_map(column).collect(),
            others: names.iter().filter(is_other).take(10).cloned().collect(),
            has_start_only: has(Field::Start) && !has(Field::Time),
            has_length: (has(Field::End) || has(Field::Duration)) && !has(Field::Value) && !has(Field::State),
            implies_usage: !rules.maps_fields()
                && has(Field::Value)
                && ![Field::Type, Field::Parameter, Field::Element, Field::State].into_iter().any(has),
            found,
        }
    }

    pub(crate) fn names(&self) -> &ColumnNames {
        &self.found
    }

    pub(crate) fn implies_usage(&self) -> bool {
        self.implies_usage && !self.has_start_only
    }

    pub(crate) fn add(&mut self, cells: &[Value]) {
        for column in &mut self.columns {
            let Some(text) = cells.get(column.index).filter(|cell| !cell.is_absent()).and_then(Value::as_text) else {
                continue;
            };
            // Joined files repeat their header.
            if same_name(&text, &column.name) {
                continue;
            }
            let word = text.trim_end_matches('.').to_ascii_lowercase();
            let fits = match column.field {
                Field::Type => EventType::from_word(&word).is_some(),
                Field::Action => Action::from_word(&word).is_some(),
                Field::Id => word
                    .parse::<u64>()
                    .is_ok_and(|number| column.last_number.replace(number).map_or(number <= 1, |last| number > last)),
                _ => false,
            };
            column.filled += 1;
            column.fitting += u64::from(fits);
            column.stop_kinds += u64::from(StopKind::from_word(&word).is_some());
        }
    }

    pub(crate) fn finish(mut self, notices: &mut Vec<Notice>) -> ColumnNames {
        let mostly_fits = |field| self.columns.iter().any(|it| it.field == field && 2 * it.fitting > it.filled);
        if mostly_fits(Field::Type) {
            return self.found;
        }
        if self.implies_usage() && !self.others.is_empty() {
            let message = format!(
                "No column names a parameter, so `value` is read as each machine's usage counter, and {:?} is not read. \
                 If the rows are readings, add a [[file]] with `parameter = \"{{{}}}\"`, or with the column that names \
                 the sensor.",
                self.others, self.others[0]
            );
            notices.push(Notice::new("assumed_usage", message));
        }
        let is_stop_log = self.has_start_only || (self.has_length && !mostly_fits(Field::Action));
        let is_work_log = mostly_fits(Field::Action);
        for column in self.columns.iter().filter(|column| column.filled > 0) {
            let Column { name, field, filled, fitting, stop_kinds, .. } = column;
            let (read_as, message) = match field {
                Field::Id if fitting == filled && (is_stop_log || is_work_log) => (
                    None,
                    format!(
                        "The column {name:?} counts the rows from the start, as another file may do too. So it is not \
                         read as `id`, and no row replaces another. If a row should correct the one with its number, \
                         set `id = \"{{{name}}}\"` in a [[file]]."
                    ),
                ),
                _ if !is_stop_log || *field == Field::Id => continue,
                Field::Type if stop_kinds == filled => (Some(Field::Kind), String::new()),
                Field::Type => (
                    None,
                    format!(
                        "The column {name:?} is not read, so it makes no stop a planned one. To use it, add a [[file]] \
                         with `kind = \"{{{name}}}\"` and `kinds`, or with `reason = \"{{{name}}}\"`."
                    ),
                ),
                Field::Action if *fitting > 0 => (
                    None,
                    format!(
                        "The rows are read as stops, and the column {name:?} is not read. To count its work as \
                         maintenance, add a [[file]] with `action = \"{{{name}}}\"`, `time` and `actions`, and another \
                         with `type = \"stop\"` for the stops."
                    ),
                ),
                _ => (None, String::new()),
            };
            self.found.changes.retain(|(changed, _)| changed != name);
            self.found.changes.push((name.clone(), read_as));
            notices.extend((!message.is_empty()).then(|| Notice::new("column_not_read", message)));
        }
        self.found
    }
}
