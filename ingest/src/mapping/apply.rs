//! Applies one rule to one record.

use std::borrow::Cow;

use wearline_schemas::Collect;

use super::rule::{Columns, MappingUse, Rule, TemplatePart};
use super::{Envelope, MatchState, missing_braces_advice};
use crate::event::number::number;
use crate::event::{Conventions, DEFAULT_ELEMENT, EventType, Field, Fields};
use crate::reject::DecodeError;
use crate::stamps::Stamper;
use crate::value::{Value, same_name};

pub(super) struct RuleEvaluator<'a> {
    pub rule: &'a Rule,
    pub captures: &'a [&'a str],
    pub envelope: &'a Envelope<'a>,
    pub conventions: Conventions<'a>,
}

/// What templates can refer to, for one value of one record.
#[derive(Clone, Copy)]
pub(super) struct Scope<'a> {
    /// The record, or the item of `each`.
    item: &'a Value<'a>,
    /// The value of each of the rule's references. Looked up once for the record, not again for each column.
    pub found: &'a [Option<&'a Value<'a>>],
    pub tag: Option<&'a str>,
    pub tag_captures: &'a [&'a str],
    /// One of the fields of `values`.
    column: Option<Column<'a>>,
}

#[derive(Clone, Copy)]
struct Column<'a> {
    value: &'a Value<'a>,
    by_wildcard: bool,
    /// Its whole dotted name in lower case, of which a tag may be only the end. `None` for an item of `each`.
    path: Option<&'a str>,
}

impl<'a> RuleEvaluator<'a> {
    pub(super) fn run(&self, record: &Value, state: &mut MatchState, out: &mut dyn Collect) {
        let outer = self.look_up(record, None);
        let scope = Scope { item: record, found: &outer, tag: None, tag_captures: &[], column: None };
        let Some(path) = &self.rule.each else { return self.item(scope, state, out) };
        let mut run = |tag: Option<&str>, item: &Value| {
            let is_single_value = !matches!(item, Value::Record(_) | Value::List(_));
            let column = is_single_value.then_some(Column { value: item, by_wildcard: true, path: None });
            let found = self.look_up(item, Some(&outer));
            (state.matched, state.has_items) = (true, true);
            self.item(Scope { item, found: &found, tag, tag_captures: &[], column }, state, out);
        };
        match record.at(path) {
            Some(Value::List(items)) if items.is_empty() => state.matched = true,
            Some(Value::List(items)) => items.iter().for_each(|item| run(None, item)),
            Some(Value::Record(fields)) => fields.iter().for_each(|(name, item)| run(Some(name), item)),
            _ => {}
        }
    }

    fn look_up<'v>(&self, item: &'v Value<'v>, outer: Option<&[Option<&'v Value<'v>>]>) -> Vec<Option<&'v Value<'v>>> {
        let inner = self.rule.references.iter().map(|reference| reference.names.iter().find_map(|name| item.at(name)));
        inner.enumerate().map(|(index, inner)| inner.or_else(|| outer?[index])).collect()
    }

    fn item(&self, scope: Scope, state: &mut MatchState, out: &mut dyn Collect) {
        if let Some(columns) = &self.rule.columns {
            let columns = (columns, columns.need_whole_names(scope.item));
            return self.columns(columns, scope.item, &mut String::new(), scope, state, out);
        }
        let name = self.rule.tag_name.as_ref().map(|template| self.fill(template, scope));
        match name.as_ref().map(Value::as_text) {
            Some(None) if self.rule.each.is_some() => {
                state.fail("a tag has no name; check `tag_name`".into(), Some(scope.item))
            }
            Some(None) => {}
            name => self.tag(Scope { tag: name.flatten().as_deref().or(scope.tag), ..scope }, state, out),
        }
    }

    /// Walks the record's leaves. `path` is the dotted name of `value`.
    fn columns(
        &self,
        (columns, keeps_whole_names): (&Columns, bool),
        value: &Value,
        path: &mut String,
        scope: Scope,
        state: &mut MatchState,
        out: &mut dyn Collect,
    ) {
        if path.len() > self.conventions.limits.name_bytes {
            return state.fail("a field's name is longer than `limits.name_bytes` allows".into(), None);
        }
        let mut descend = |name: &str, child: &Value| {
            let length = path.len();
            path.extend([if length == 0 { "" } else { "." }, name.trim()]);
            self.columns((columns, keeps_whole_names), child, path, scope, state, out);
            path.truncate(length);
        };
        match value {
            Value::Record(fields) => return fields.iter().for_each(|(name, child)| descend(name, child)),
            Value::List(items) => {
                return items.iter().enumerate().for_each(|(index, item)| descend(&index.to_string(), item));
            }
            _ => {}
        }
        let lower = path.to_lowercase();
        let is_other_field = || scope.found.iter().flatten().any(|found| std::ptr::eq(*found, value));
        let (tag, by_wildcard) = match columns.named.get(&lower) {
            Some(name) => (name.as_str(), false),
            None if path.is_empty() || is_other_field() => return,
            None => match columns.tag(path, &lower) {
                Some(tag) => (if keeps_whole_names { path.as_str() } else { tag }, true),
                None => return state.miss(path, value),
            },
        };
        let column = Column { value, by_wildcard, path: Some(&lower) };
        self.tag(Scope { tag: Some(tag), column: Some(column), ..scope }, state, out);
    }

    fn tag(&self, scope: Scope, state: &mut MatchState, out: &mut dyn Collect) {
        let rule = self.rule;
        let renamed = scope.tag.and_then(|tag| rule.rename.get(tag)).map(String::as_str);
        let tag = renamed.or(scope.tag);
        let subject = self.subject(scope);
        let mut tag_captures = Vec::new();
        if let Some(pattern) = &rule.tag
            && !pattern.capture(tag.unwrap_or_default(), &mut tag_captures)
        {
            return state.miss(scope.tag.unwrap_or_default(), subject.unwrap_or(scope.item));
        }
        let scope = Scope { tag, tag_captures: &tag_captures, ..scope };
        let Some(subject) = subject else { return tag.into_iter().for_each(|tag| state.miss(tag, scope.item)) };
        (state.matched, state.has_subject) = (true, true);
        if !rule
            .filters
            .iter()
            .all(|filter| filter.codes.get(&self.fill(&filter.subject, scope)).is_some() == filter.wanted)
        {
            return;
        }
        // In a message, text that a wildcard matches is a label and is skipped. In a file it is a bad value.
        let is_label = scope.column.is_some_and(|column| column.by_wildcard)
            && rule.used_for != MappingUse::File
            && rule.event_type != Some(EventType::State)
            && !matches!(subject, Value::Bool(_))
            && number(subject, self.conventions.decimal).is_err_and(|error| !error.ambiguous);
        if is_label
            || (rule.reads_typed_tags && rule.tag.is_none() && matches!(subject, Value::Text(_) | Value::Unusable(_)))
        {
            return state.miss(tag.unwrap_or_default(), subject);
        }
        if !state.claim(subject, rule.event_type.filter(|_| std::ptr::eq(subject, scope.item))) {
            return;
        }
        if let Err(error) = self.event(scope, rule.reads_typed_tags || renamed.is_some(), out) {
            state.fail(error, rule.each.is_some().then_some(scope.item));
        }
    }

    /// What this rule takes from the record: the field of its value or state, or else the record as a whole.
    fn subject<'s>(&self, scope: Scope<'s>) -> Option<&'s Value<'s>> {
        let source = |field| match self.rule.templates.iter().find(|(known, _)| *known == field)?.1.as_slice() {
            [TemplatePart::Reference(index)] => scope.found[*index],
            _ => Some(scope.item),
        };
        match (scope.column, self.rule.event_type) {
            (Some(column), _) => Some(column.value),
            (None, Some(EventType::Reading | EventType::Usage)) => source(Field::Value),
            (None, Some(EventType::State)) => source(Field::State),
            (None, Some(EventType::Stop)) => {
                let from_end = || source(Field::End).and(source(Field::Duration));
                [Field::Start, Field::Time, Field::Date]
                    .into_iter()
                    .find_map(source)
                    .or_else(from_end)
                    .and(Some(scope.item))
            }
            (None, Some(EventType::Withdrawal)) => source(Field::Id).or(source(Field::Of)).and(Some(scope.item)),
            (None, Some(EventType::Maintenance)) => source(Field::Action).and(Some(scope.item)),
            (None, None) => {
                let whole = || {
                    [Field::Type, Field::Start, Field::Action, Field::Duration]
                        .into_iter()
                        .find_map(source)
                        .and(Some(scope.item))
                };
                source(Field::Value).or(source(Field::State)).or_else(whole)
            }
        }
    }

    fn event(&self, scope: Scope, tag_is_path: bool, out: &mut dyn Collect) -> Result<(), DecodeError> {
        let rule = self.rule;
        let mut fields = Fields::default();
        for (field, template) in &rule.templates {
            fields[*field] = match field {
                Field::Time | Field::Start | Field::End if template.len() > 2 => {
                    self.fill_time(*field, template, scope)
                }
                _ => self.fill(template, scope),
            };
        }
        if let Some(event_type) = rule.event_type {
            fields[Field::Type] = Value::text(EventType::WORDS[event_type as usize]);
        }
        let subject = if rule.event_type == Some(EventType::State) { Field::State } else { Field::Value };
        if let Some(column) = scope.column {
            fields[subject] = column.value.scalar();
        }
        let by_arrival = rule.templates.iter().any(|(_, template)| template == &[TemplatePart::Arrival]);
        if self.envelope.is_single_value && !fields.has(Field::Time) {
            fields[Field::Time] = self.envelope.arrival.map_or(Value::Null, Value::Instant);
        }
        // A retained message may be years old, so the time of its arrival says nothing.
        if self.envelope.retained && (by_arrival || self.envelope.is_single_value) {
            self.envelope.stamps.inspect(|stamps| stamps.skipped_retained.set(true));
            return Ok(());
        }
        let event_type = fields.event_type()?;
        if event_type == EventType::Usage && !fields.has(Field::Type) && !rule.is_notation_only {
            return Err("the mapping does not say what this value is; give `parameter`, or `type = \"usage\"`".into());
        }
        if event_type == EventType::State {
            self.name_signal(&mut fields, scope);
        }
        if (rule.event_type.is_some() && event_type == EventType::State && !fields.has(subject))
            || !rule.codes.translate(&mut fields)?
            || (event_type != EventType::Reading && fields.has_bad_quality())
        {
            return Ok(());
        }
        if matches!(event_type, EventType::Reading | EventType::Usage) {
            match self.scaled(&fields[Field::Value]).map_err(|error| about(scope.tag, error))? {
                Some(value) => fields[Field::Value] = Value::Float(value),
                None if rule.event_type.is_some() => return Ok(()),
                None => {}
            }
        }
        if rule.event_type == Some(EventType::Reading) {
            name_by_tag(&mut fields, scope.tag, tag_is_path);
        }
        if event_type == EventType::State && self.clears_other_elements(&fields) {
            fields[Field::Element] = Value::Null;
        }
        self.check_templates(&fields, event_type, scope)?;
        match (self.envelope.stamps, self.envelope.arrival) {
            // A Sparkplug metric with no timestamp has been given the time of arrival already.
            (Some(stamps), Some(arrival))
                if by_arrival
                    || ((self.envelope.is_single_value || rule.reads_typed_tags)
                        && fields[Field::Time] == Value::Instant(arrival)) =>
            {
                fields.emit(&self.conventions, &mut Stamper { stamps, arrival, out })
            }
            _ => fields.emit(&self.conventions, out),
        }
    }

    fn name_signal(&self, fields: &mut Fields, scope: Scope) {
        let (rule, subject) = (self.rule, self.subject(scope));
        // A filter on the state itself may leave out the value that would end a stop.
        let filters_state = rule.filters.iter().any(|filter| match filter.subject.as_slice() {
            [TemplatePart::Reference(index)] => {
                scope.found[*index].zip(subject).is_some_and(|(a, b)| std::ptr::eq(a, b))
            }
            _ => false,
        });
        if let Some(naming) = rule.signal_naming.as_ref().filter(|_| !filters_state) {
            let tag = scope.column.and_then(|column| column.path).or(scope.tag);
            let name = naming.name(self.envelope.topic, tag, &fields[Field::State], self.envelope.is_single_value);
            fields[Field::StateSignal] = name.map_or(Value::Null, |name| Value::Text(Cow::Owned(name)));
        }
        if fields.has(Field::StateSignal) && rule.codes.reports_faults_only() {
            fields[Field::FaultsOnly] = Value::Bool(true);
        }
    }

    /// Whether this is the zero of a word that has an `element`, but whose codes put faults on other elements too.
    fn clears_other_elements(&self, fields: &Fields) -> bool {
        let is_read = |part: &TemplatePart| matches!(part, TemplatePart::Reference(_));
        let mut templates = self.rule.templates.iter();
        fields.has(Field::StateSignal)
            && fields[Field::State] == Value::text("running")
            && templates.any(|(field, template)| *field == Field::Element && !template.iter().any(is_read))
            && fields[Field::Element].as_text().is_some_and(|element| self.rule.codes.blames_other_than(&element))
    }

    fn scaled(&self, value: &Value) -> Result<Option<f64>, DecodeError> {
        let Rule { scale, offset, .. } = *self.rule;
        let raw = match value {
            Value::Bool(value) => Some(f64::from(*value)),
            Value::Text(text) if same_name(text, "true") => Some(1.0),
            Value::Text(text) if same_name(text, "false") => Some(0.0),
            _ => number(value, self.conventions.decimal)?,
        };
        // A tenth has no exact float, but ten has: 1121 / 10 is 112.1, and 1121 × 0.1 is not.
        let scaled = raw.map(|raw| if scale.recip().fract() == 0.0 { raw / scale.recip() } else { raw * scale });
        Ok(scaled.map(|scaled| if offset == 0.0 { scaled } else { scaled + offset }))
    }

    /// Reports a missing field by its name in the plant's data, which helps more than its name in the event.
    fn check_templates(&self, fields: &Fields, event_type: EventType, scope: Scope) -> Result<(), DecodeError> {
        for (field, template) in &self.rule.templates {
            if let (Field::Machine, [TemplatePart::Literal(name)], None) = (field, template.as_slice(), scope.column)
                && scope
                    .item
                    .at(name)
                    .is_some_and(|value| !std::ptr::eq(value, self.subject(scope).unwrap_or(scope.item)))
            {
                return Err(DecodeError::ambiguous(missing_braces_advice(*field, name)));
            }
            let is_needed = match field {
                Field::Machine | Field::Time | Field::Start => true,
                Field::Parameter => event_type != EventType::Maintenance,
                _ => false,
            };
            if !is_needed || fields.has(*field) {
                continue;
            }
            for part in template {
                if let TemplatePart::Reference(index) = part
                    && self.rule.references[*index].explicit
                    && self.part(part, scope).is_absent()
                {
                    let name = &self.rule.references[*index].names[0];
                    return Err(
                        format!("the field {name:?}, which gives `{}`, is missing or empty", field.name()).into()
                    );
                }
            }
        }
        Ok(())
    }
}

fn name_by_tag<'a>(fields: &mut Fields<'a>, tag: Option<&'a str>, tag_is_path: bool) {
    let mut element = DEFAULT_ELEMENT;
    if let Some(mut tag) = tag.filter(|_| !fields.has(Field::Parameter)) {
        if tag_is_path && !fields.has(Field::Element) {
            (element, tag) = tag.rsplit_once('/').unwrap_or((element, tag));
        }
        fields[Field::Parameter] = Value::text(tag);
    }
    if !fields.has(Field::Element) {
        fields[Field::Element] = Value::text(element);
    }
}

fn about(tag: Option<&str>, error: DecodeError) -> DecodeError {
    match tag {
        Some(tag) => DecodeError { reason: format!("{}: {}", Value::text(tag).brief(), error.reason), ..error },
        None => error,
    }
}
