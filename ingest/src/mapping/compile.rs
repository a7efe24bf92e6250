//! Works out what each name in a mapping refers to, and what the keys that it leaves out default to.

use std::collections::BTreeMap;

use wearline_schemas::{Action, MachineState, Quality, SettingError, Span, StopKind};

use super::Mapping;
use super::codes::CodeTable;
use super::pattern::{LevelPattern, Token, tokens};
use super::rule::{FieldReference, Filter, MappingUse, Template, TemplatePart, at};
use super::settings::StringList;
use crate::event::{EventType, Field};

const TIME_NAMES: [&str; 5] = ["time", "timestamp", "timestamp_ms", "datetime", "ts"];

pub(super) struct Compiler<'a> {
    pub mapping: &'a Mapping,
    pub used_for: MappingUse,
    pub captures: Vec<String>,
    pub references: Vec<FieldReference>,
}

impl Compiler<'_> {
    pub(super) fn location(&mut self) -> Result<Option<LevelPattern>, SettingError> {
        let (key, pattern) = match (&self.mapping.topic, &self.mapping.path) {
            (Some(topic), _) => {
                let unshared = topic.strip_prefix("$share/").and_then(|rest| rest.split_once('/'));
                ("topic", unshared.map_or(topic.as_str(), |(_, filter)| filter).to_owned())
            }
            (None, Some(path)) => ("path", format!("#/{}", path.trim_start_matches("./"))),
            (None, None) => return Ok(None),
        };
        LevelPattern::new(&pattern, &mut self.captures).map(Some).map_err(at(key))
    }

    fn has_tags(&self) -> bool {
        !self.mapping.values.0.is_empty() || self.mapping.tag_name.is_some() || self.mapping.each.is_some()
    }

    fn capture(&self, name: &str) -> Option<TemplatePart> {
        self.captures.iter().rposition(|capture| capture == name).map(TemplatePart::Capture)
    }

    pub(super) fn event_type(&self) -> Result<Option<EventType>, SettingError> {
        let mapping = self.mapping;
        if let Some(explicit) = mapping.r#type.as_ref().filter(|text| !text.contains('{')) {
            let problem = format!("{explicit:?} is not a type of event; use one of {}", EventType::WORDS.join(", "));
            return EventType::from_word(explicit).map(Some).ok_or(SettingError::new("type", problem));
        }
        let given = |field: Field| {
            mapping.field(field).is_some_and(|text| !text.is_empty()) || self.capture(field.name()).is_some()
        };
        let has_state_codes = mapping.packml || !mapping.states.is_empty() || !mapping.bits.is_empty();
        let has_values = !mapping.values.0.is_empty() || mapping.tag_name.is_some() || mapping.preset.is_some();
        let signs = [
            (given(Field::Of), EventType::Withdrawal),
            (given(Field::State) || has_state_codes, EventType::State),
            (given(Field::Action) || !mapping.actions.is_empty(), EventType::Maintenance),
            (
                [Field::Start, Field::End, Field::Duration, Field::Kind].into_iter().any(given)
                    || !mapping.kinds.is_empty(),
                EventType::Stop,
            ),
            (given(Field::Parameter) || given(Field::Value) || has_values, EventType::Reading),
        ];
        Ok(signs.into_iter().find(|(sign, _)| *sign && mapping.r#type.is_none()).map(|(_, event_type)| event_type))
    }

    fn reference(&mut self, names: &[&str], explicit: bool) -> TemplatePart {
        self.references.push(FieldReference { names: names.iter().map(|name| (*name).to_owned()).collect(), explicit });
        TemplatePart::Reference(self.references.len() - 1)
    }

    fn named(&mut self, name: &str) -> TemplatePart {
        let is_tag = name == "tag"
            && self.has_tags()
            && self.mapping.tag_name.as_deref().is_none_or(|text| !text.contains("tag"));
        self.capture(name).or(is_tag.then_some(TemplatePart::Tag)).unwrap_or_else(|| self.reference(&[name], true))
    }

    fn text(&mut self, text: &str) -> Result<Template, String> {
        let part = |token| match token {
            Token::Literal(literal) => TemplatePart::Literal(literal.to_owned()),
            Token::Braced(name) => self.named(name),
        };
        Ok(tokens(text)?.into_iter().map(part).collect())
    }

    /// For keys where a constant would make no sense, the braces may be left out.
    pub(super) fn field_or_template(&mut self, text: &str) -> Result<Template, String> {
        if text.contains(['{', '}']) { self.text(text) } else { Ok(vec![self.named(text)]) }
    }

    pub(super) fn template(&mut self, field: Field, event_type: Option<EventType>) -> Result<Option<Template>, String> {
        let mapping = self.mapping;
        let is_state = event_type == Some(EventType::State);
        let explicit = match field {
            Field::Type if event_type.is_some() => return Ok(None),
            Field::Value if is_state => return Ok(None),
            Field::State if is_state => mapping.field(field).or(mapping.field(Field::Value)),
            _ => mapping.field(field),
        };
        let Some(text) = explicit else { return Ok(self.by_default(field, event_type).map(|part| vec![part])) };
        if text.is_empty() {
            return Ok(None);
        }
        let words = match field {
            Field::Type
            | Field::Machine
            | Field::Element
            | Field::Parameter
            | Field::Reason
            | Field::Task
            | Field::By
            | Field::Note
            | Field::DateOnly
            | Field::StateSignal
            | Field::FaultsOnly => {
                return self.text(text).map(Some);
            }
            Field::Time | Field::Start | Field::End if text == "arrival" => {
                return match self.used_for {
                    MappingUse::Messages | MappingUse::Tags => Ok(Some(vec![TemplatePart::Arrival])),
                    MappingUse::File => {
                        Err("rows of a file have no time of arrival; name a column, like \"{time}\"".into())
                    }
                };
            }
            Field::Duration if text.parse::<Span>().is_ok() => return self.text(text).map(Some),
            Field::Revision | Field::Cost if text.parse::<f64>().is_ok() => return self.text(text).map(Some),
            Field::Time
            | Field::Date
            | Field::Duration
            | Field::Start
            | Field::End
            | Field::Value
            | Field::Id
            | Field::Revision
            | Field::Cost
            | Field::Until => {
                return self.field_or_template(text).map(Some);
            }
            Field::State if mapping.state.is_none() => return self.field_or_template(text).map(Some),
            Field::Quality => Quality::WORDS,
            Field::State => MachineState::WORDS,
            Field::Kind => StopKind::WORDS,
            Field::Action => Action::WORDS,
            Field::Of => &EventType::WORDS[..EventType::Withdrawal as usize],
        };
        if !text.contains('{') && !words.contains(&text) {
            return Err(format!("use one of {}, or name a field in braces, like \"{{{text}}}\"", words.join(", ")));
        }
        self.text(text).map(Some)
    }

    /// A field that the mapping leaves out comes from the capture, or else the field, of the same name.
    fn by_default(&mut self, field: Field, event_type: Option<EventType>) -> Option<TemplatePart> {
        use EventType::{Maintenance, Reading, State, Stop, Usage, Withdrawal};
        if let Some(capture) = self.capture(field.name()) {
            return Some(capture);
        }
        let names: &[&str] = match (field, event_type) {
            (Field::Time, _) => &TIME_NAMES,
            (Field::Value | Field::State | Field::Parameter, _) if !self.mapping.values.0.is_empty() => return None,
            (Field::State, Some(State)) => &["state", "value"],
            (Field::End, _) if self.mapping.duration.as_ref().is_some_and(|text| !text.is_empty()) => return None,
            (Field::Date, _) if self.used_for == MappingUse::File && self.mapping.time.is_none() => &["date"],
            (_, None)
            | (Field::Id | Field::Of | Field::Until | Field::Parameter, Some(Withdrawal))
            | (Field::By | Field::Note, Some(Stop | Maintenance | Withdrawal))
            | (Field::Date, Some(Stop | Maintenance))
            | (Field::Machine | Field::Element, _)
            | (Field::Parameter, Some(Reading | Maintenance))
            | (Field::Value, Some(Reading | Usage))
            | (Field::Quality, Some(Reading | Usage | State))
            | (Field::Reason, Some(State | Stop))
            | (Field::Start | Field::End | Field::Duration | Field::Kind, Some(Stop))
            | (Field::Action | Field::Task | Field::Cost, Some(Maintenance)) => &[field.name()],
            _ => return None,
        };
        Some(self.reference(names, false))
    }

    pub(super) fn filters(
        &mut self,
        tests: &BTreeMap<String, StringList>,
        wanted: bool,
    ) -> Result<Vec<Filter>, String> {
        let filter = |(name, codes): (&String, &StringList)| {
            Ok(Filter { subject: self.field_or_template(name)?, codes: CodeTable::listing(&codes.0), wanted })
        };
        tests.iter().map(filter).collect()
    }

    pub(super) fn check_combinations(&self, event_type: Option<EventType>) -> Result<(), SettingError> {
        let mapping = self.mapping;
        let has_values = !mapping.values.0.is_empty();
        let is_work = matches!(event_type, Some(EventType::Stop | EventType::Maintenance));
        let may_be_maintenance = event_type.is_none_or(|known| known == EventType::Maintenance);
        let no_tags = "there are no tags here; say where they are with `values`, `tag_name` or `preset`";
        let conflicts = [
            ("tag", mapping.tag.is_some() && !self.has_tags(), no_tags),
            ("rename", !mapping.rename.is_empty() && !self.has_tags(), no_tags),
            ("values", has_values && is_work, "gives readings, states or usage; map stops and maintenance apart"),
            ("value", has_values && mapping.value.is_some(), "give either `value` for one field or `values` for many"),
            ("tag_name", has_values && mapping.tag_name.is_some(), "with `values`, each field's name is its tag"),
            (
                "state_signal",
                mapping.state_signal.is_some() && event_type.is_some_and(|known| known != EventType::State),
                "applies to states only; remove it, or give `state`, `states` or `bits`",
            ),
            (
                "task",
                mapping.task.is_some() && !may_be_maintenance,
                "applies to maintenance only; remove it, or add `action = \"service\"`",
            ),
            (
                "duration",
                mapping.duration.is_some() && event_type.is_some_and(|known| known != EventType::Stop),
                "applies to stops only; remove it, or give the stops a mapping of their own",
            ),
            ("duration_unit", mapping.duration_unit == Some(Span::ZERO), "must be more than zero"),
            (
                "cost",
                mapping.cost.is_some() && !may_be_maintenance,
                "applies to maintenance only; remove it, or give `action`",
            ),
            (
                "until",
                mapping.until.is_some() && event_type.is_some_and(|known| known != EventType::Withdrawal),
                "applies to withdrawals only; the end of a stop is `end`",
            ),
            ("scale", mapping.scale.is_some_and(|scale| !scale.is_normal()), "must be a number other than 0"),
            ("offset", mapping.offset.is_some_and(|offset| !offset.is_finite()), "must be a finite number"),
            ("rebirth", mapping.rebirth && !mapping.is_sparkplug(), "needs `preset = \"sparkplug\"`"),
            ("time_origin", mapping.time_origin.is_some() && mapping.time_unit.is_none(), "needs `time_unit`"),
            ("time_unit", mapping.time_unit == Some(Span::ZERO), "must be more than zero"),
            ("time_unit", mapping.time_unit.is_some() && mapping.time_format.is_some(), "cannot go with `time_format`"),
        ];
        conflicts
            .iter()
            .find(|(_, applies, _)| *applies)
            .map_or(Ok(()), |(key, _, problem)| Err(SettingError::new(*key, *problem)))
    }
}
