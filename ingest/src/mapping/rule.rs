//! A mapping, checked and made ready to apply.

use std::collections::{BTreeMap, HashMap, HashSet};

use jiff::tz::TimeZone;
use wearline_schemas::{SettingError, Span, Time};

use super::Mapping;
use super::codes::{CodeTable, Codes};
use super::compile::Compiler;
use super::pattern::{LevelPattern, Pattern};
use super::settings::StringList;
use super::signal::SignalNaming;
use crate::event::calendar::DateOrder;
use crate::event::clock::ClockStyle;
use crate::event::duration::unit_in_header;
use crate::event::number::DecimalMark;
use crate::event::timestamp::TimeFormat;
use crate::event::{Conventions, EventType, Field};
use crate::value::{Value, same_name};

/// 2000-01-01, the default `time_origin` for times that are counts.
const COUNT_ORIGIN_MICROS: i64 = 946_684_800_000_000;
/// Bounds the search for tags that would be confused.
const MAX_PATH_BYTES: usize = 256;

/// What kind of input a mapping is applied to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum MappingUse {
    /// A source of messages.
    Messages,
    /// A source of typed values.
    Tags,
    File,
}

/// A field or column that a rule reads: the first of these names that the record has.
#[derive(Clone, Debug)]
pub(crate) struct FieldReference {
    pub names: Vec<String>,
    /// The mapping names it, rather than taking it by default.
    pub explicit: bool,
}

#[derive(Clone, Debug, PartialEq)]
pub(super) enum TemplatePart {
    Literal(String),
    /// An index into the captures: first those of the topic or path, then those of the tag.
    Capture(usize),
    Reference(usize),
    Tag,
    Arrival,
}

pub(super) type Template = Vec<TemplatePart>;

#[derive(Clone, Debug)]
pub(super) struct Filter {
    pub subject: Template,
    pub codes: CodeTable,
    pub wanted: bool,
}

/// The fields or columns that each hold one sensor's value.
#[derive(Clone, Debug, Default)]
pub(super) struct Columns {
    /// From each name in lower case to the name as the mapping writes it.
    pub named: HashMap<String, String>,
    /// Lower-case patterns, each with the number of leading path segments to leave out of the tag.
    pub patterns: Vec<(Pattern, usize)>,
}

impl Columns {
    /// The tag of a field that a pattern matches: its name without the part before the wildcard, up to a dot.
    pub(super) fn tag<'p>(&self, path: &'p str, lower_path: &str) -> Option<&'p str> {
        let (_, steps) = self.patterns.iter().find(|(pattern, _)| pattern.is_match(lower_path))?;
        path.splitn(steps + 1, '.').last()
    }

    /// Whether the tags must be whole names, as for `Temp. inlet` beside `Press. inlet`, which would both be `inlet`.
    pub(super) fn need_whole_names(&self, record: &Value) -> bool {
        self.patterns.iter().filter(|(_, steps)| *steps > 0).count() > 1
            && self.repeats_a_tag(record, "", &mut HashSet::new())
    }

    fn repeats_a_tag(&self, value: &Value, path: &str, tags: &mut HashSet<String>) -> bool {
        let Value::Record(fields) = value else {
            // A dot before a space ends an abbreviation, and not the name of a group.
            return self.tag(path, path).is_some_and(|tag| tag.starts_with(' ') || !tags.insert(tag.to_owned()));
        };
        let dot = if path.is_empty() { "" } else { "." };
        let child_path = |name: &str| format!("{path}{dot}{}", name.trim().to_lowercase());
        path.len() < MAX_PATH_BYTES
            && fields.iter().any(|(name, child)| self.repeats_a_tag(child, &child_path(name), tags))
    }
}

#[derive(Clone, Debug)]
pub(crate) struct Rule {
    /// It reads the records of [`crate::tags`]: Sparkplug metrics, or the typed values of a source.
    pub reads_typed_tags: bool,
    /// It only sets notation, which the other rules inherit. It reads Wearline's own events if no other rule fits.
    pub is_notation_only: bool,
    pub references: Vec<FieldReference>,
    /// `None` where each record gives its own type, as Wearline's own events do.
    pub(super) event_type: Option<EventType>,
    pub(super) used_for: MappingUse,
    pub(super) location: Option<LevelPattern>,
    pub(super) each: Option<String>,
    pub(super) columns: Option<Columns>,
    pub(super) tag_name: Option<Template>,
    pub(super) rename: BTreeMap<String, String>,
    pub(super) tag: Option<Pattern>,
    pub(super) filters: Vec<Filter>,
    pub(super) templates: Vec<(Field, Template)>,
    pub(super) codes: Codes,
    /// `None` unless its states get a signal that the mapping does not name.
    pub(super) signal_naming: Option<SignalNaming>,
    pub(super) scale: f64,
    pub(super) offset: f64,
    pub(super) decimal: Option<DecimalMark>,
    pub(super) zone: Option<TimeZone>,
    pub(super) time_format: Option<TimeFormat>,
    duration_unit: Option<Span>,
    /// One of its times is put together from several fields.
    pub(super) joins_times: bool,
    end_shares_date: bool,
}

impl Rule {
    pub(crate) fn new(mapping: &Mapping, used_for: MappingUse) -> Result<Rule, SettingError> {
        let mapping = &mapping.with_preset(used_for);
        let mut compiler = Compiler { mapping, used_for, captures: Vec::new(), references: Vec::new() };
        let location = compiler.location()?;
        let tag =
            mapping.tag.as_ref().map(|tag| Pattern::new(tag, &mut compiler.captures)).transpose().map_err(at("tag"))?;
        let event_type = compiler.event_type()?;
        let tag_name = mapping.tag_name.as_ref().map(|text| compiler.field_or_template(text));
        let tag_name = tag_name.transpose().map_err(at("tag_name"))?;
        let mut templates = Vec::new();
        for (field, key) in Field::ALL {
            templates.extend(compiler.template(field, event_type).map_err(at(key))?.map(|template| (field, template)));
        }
        let mut filters = compiler.filters(&mapping.r#where, true).map_err(at("where"))?;
        filters.extend(compiler.filters(&mapping.unless, false).map_err(at("unless"))?);
        compiler.check_combinations(event_type)?;
        let codes = Codes::new(mapping)?;
        let signal_naming = (event_type == Some(EventType::State))
            .then(|| SignalNaming::new(mapping, &codes, &templates, &compiler.references))
            .flatten();
        let fields_in = |wanted| fields_in(wanted, &templates, &compiler.references);
        let named_unit = fields_in(Field::Duration).last().and_then(|name| unit_in_header(name));
        let start = Some(fields_in(Field::Start)).filter(|names| names.len() > 1).unwrap_or(fields_in(Field::Time));
        let end = fields_in(Field::End);
        let end_shares_date = end.len() > 1 && start.len() > 1 && same_name(start[0], end[0]);
        Ok(Rule {
            duration_unit: mapping.duration_unit.or(named_unit),
            joins_times: start.len() > 1 || end.len() > 1,
            end_shares_date,
            reads_typed_tags: used_for == MappingUse::Tags || mapping.is_sparkplug(),
            is_notation_only: mapping.is_notation_only(),
            references: compiler.references,
            event_type,
            used_for,
            location,
            each: mapping.each.as_ref().map(|each| each.trim_matches(['{', '}']).to_owned()),
            columns: columns(&mapping.values),
            tag_name,
            rename: mapping.rename.clone(),
            tag,
            filters,
            templates,
            codes,
            signal_naming,
            scale: mapping.scale.unwrap_or(1.0),
            offset: mapping.offset.unwrap_or(0.0),
            decimal: mapping.decimal.as_deref().map(decimal_mark).transpose().map_err(at("decimal"))?,
            zone: mapping.timezone.as_deref().map(time_zone).transpose().map_err(at("timezone"))?,
            time_format: time_format(mapping)?,
        })
    }

    /// The captures from a topic or path, or `None` if the rule does not apply to it.
    pub(crate) fn captures<'t>(&self, location: &'t str) -> Option<Vec<&'t str>> {
        self.location.as_ref().map_or(Some(Vec::new()), |pattern| pattern.capture(location))
    }

    /// The conventions, with what this rule says about times and numbers.
    pub(super) fn override_conventions<'a>(&'a self, conventions: Conventions<'a>) -> Conventions<'a> {
        Conventions {
            zone: self.zone.as_ref().unwrap_or(conventions.zone),
            time_format: self.time_format.as_ref().unwrap_or(conventions.time_format),
            decimal: self.decimal.unwrap_or(conventions.decimal),
            duration_unit: self.duration_unit.or(conventions.duration_unit),
            clock: ClockStyle { has_own_cell: self.joins_times, ..conventions.clock },
            end_shares_date: self.end_shares_date,
            ..conventions
        }
    }

    /// The columns that it reads by name, if they are there.
    pub(crate) fn wanted_columns(&self) -> impl Iterator<Item = &str> {
        self.references.iter().flat_map(|reference| &reference.names).map(String::as_str).chain(self.required_columns())
    }

    pub(crate) fn reads_column(&self, lower_name: &str) -> bool {
        let mut patterns = self.columns.iter().flat_map(|columns| &columns.patterns);
        self.wanted_columns().any(|name| same_name(name, lower_name))
            || patterns.any(|(pattern, _)| pattern.is_match(lower_name))
    }

    /// The names that it gives as constants, each with its key.
    pub(crate) fn constants(&self) -> impl Iterator<Item = (Field, &str)> {
        self.templates.iter().filter_map(|(field, template)| match (field, template.as_slice()) {
            (
                Field::Machine | Field::Element | Field::Parameter | Field::Reason | Field::Task,
                [TemplatePart::Literal(name)],
            ) => Some((*field, name.as_str())),
            _ => None,
        })
    }

    /// The columns that a table must have for this rule to read it.
    pub(crate) fn required_columns(&self) -> impl Iterator<Item = &str> {
        let explicit =
            self.references.iter().filter(|reference| reference.explicit).map(|reference| &reference.names[0]);
        explicit.chain(self.columns.iter().flat_map(|columns| columns.named.values())).map(String::as_str)
    }
}

/// The names of the fields that a template reads.
pub(super) fn fields_in<'a>(
    wanted: Field,
    templates: &[(Field, Template)],
    references: &'a [FieldReference],
) -> Vec<&'a str> {
    let parts = templates.iter().filter(|(field, _)| *field == wanted).flat_map(|(_, template)| template);
    let name = |part: &TemplatePart| match part {
        TemplatePart::Reference(index) => Some(references[*index].names[0].as_str()),
        _ => None,
    };
    parts.filter_map(name).collect()
}

pub(super) fn at(key: &str) -> impl Fn(String) -> SettingError {
    move |problem| SettingError::new(key, problem)
}

fn columns(values: &StringList) -> Option<Columns> {
    let mut columns = Columns::default();
    for name in values.0.iter().map(|name| name.trim().trim_matches(['{', '}'])) {
        match name.split_once('*') {
            Some((prefix, _)) => {
                columns.patterns.push((Pattern::glob(&name.to_lowercase()), prefix.matches('.').count()))
            }
            None => drop(columns.named.insert(name.to_lowercase(), name.to_owned())),
        }
    }
    (!values.0.is_empty()).then_some(columns)
}

fn decimal_mark(text: &str) -> Result<DecimalMark, String> {
    match text {
        "." => Ok(DecimalMark::Point),
        "," => Ok(DecimalMark::Comma),
        _ => Err("must be \".\" or \",\"".into()),
    }
}

fn time_zone(name: &str) -> Result<TimeZone, String> {
    TimeZone::get(name)
        .map_err(|_| format!("{name:?} is not a time zone; use a name like \"Europe/Berlin\" or \"UTC\""))
}

fn time_format(mapping: &Mapping) -> Result<Option<TimeFormat>, SettingError> {
    if let Some(unit) = mapping.time_unit {
        let origin = mapping.time_origin.unwrap_or(Time::clamped(COUNT_ORIGIN_MICROS));
        return Ok(Some(TimeFormat::Count { unit, origin }));
    }
    let is_strftime = |format: &str| {
        let example = jiff::Timestamp::UNIX_EPOCH.to_zoned_datetime(TimeZone::UTC);
        format.contains('%') && jiff::fmt::strtime::format(format, &example).is_ok()
    };
    Ok(Some(match mapping.time_format.as_deref() {
        None => return Ok(None),
        Some("day-first") => TimeFormat::Ordered(DateOrder::DayFirst),
        Some("month-first") => TimeFormat::Ordered(DateOrder::MonthFirst),
        Some("year-first") => TimeFormat::Ordered(DateOrder::YearFirst),
        Some("spreadsheet") => TimeFormat::Spreadsheet,
        Some(format) if is_strftime(format) => TimeFormat::Strftime(format.to_owned()),
        Some(_) => {
            let problem = "use \"day-first\", \"month-first\", \"year-first\", \"spreadsheet\", or a format like \
                           \"%d.%m.%Y %H:%M\"";
            return Err(SettingError::new("time_format", problem));
        }
    }))
}
