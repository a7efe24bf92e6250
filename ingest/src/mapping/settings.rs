//! `[[source.mapping]]` and `[[file]]`, as they are written.

use std::collections::BTreeMap;
use std::fmt;
use std::path::Path;

use serde::{Deserialize, Deserializer, de};
use wearline_schemas::{SettingError, Span, Time};

use super::layout::FileLayout;
use super::rule::{MappingUse, Rule};
use crate::event::Field;

/// How the name of a typed value is read, unless a mapping says otherwise.
const DEFAULT_TAG_PATTERN: &str = "{machine}/{element}/{parameter}";

/// How data in the plant's own format becomes events. The manual's page on settings explains each key.
#[derive(Clone, Debug, Default, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Mapping {
    // What it applies to.
    pub(crate) topic: Option<String>,
    pub(crate) path: Option<String>,
    pub(crate) tag: Option<String>,
    pub(crate) r#where: BTreeMap<String, StringList>,
    pub(crate) unless: BTreeMap<String, StringList>,

    // Where the tags are.
    pub(crate) preset: Option<Preset>,
    pub(crate) values: StringList,
    pub(crate) each: Option<String>,
    pub(crate) tag_name: Option<String>,
    pub(crate) rename: BTreeMap<String, String>,

    // The fields of the event.
    pub(crate) r#type: Option<String>,
    pub(crate) machine: Option<String>,
    pub(crate) element: Option<String>,
    pub(crate) parameter: Option<String>,
    pub(crate) time: Option<String>,
    pub(crate) start: Option<String>,
    pub(crate) end: Option<String>,
    pub(crate) value: Option<String>,
    pub(crate) quality: Option<String>,
    pub(crate) state: Option<String>,
    pub(crate) kind: Option<String>,
    pub(crate) action: Option<String>,
    pub(crate) task: Option<String>,
    pub(crate) reason: Option<String>,
    pub(crate) id: Option<String>,
    pub(crate) state_signal: Option<String>,
    pub(crate) duration: Option<String>,
    pub(crate) by: Option<String>,
    pub(crate) note: Option<String>,
    pub(crate) revision: Option<String>,
    pub(crate) cost: Option<String>,
    pub(crate) of: Option<String>,
    pub(crate) until: Option<String>,

    // Numbers and times.
    pub(crate) scale: Option<f64>,
    pub(crate) offset: Option<f64>,
    pub(crate) decimal: Option<String>,
    pub(crate) timezone: Option<String>,
    pub(crate) time_format: Option<String>,
    pub(crate) time_unit: Option<Span>,
    pub(crate) time_origin: Option<Time>,
    pub(crate) duration_unit: Option<Span>,

    // Codes.
    pub(crate) good: StringList,
    pub(crate) packml: bool,
    pub(crate) states: BTreeMap<String, String>,
    pub(crate) bits: BTreeMap<String, String>,
    pub(crate) kinds: BTreeMap<String, String>,
    pub(crate) actions: BTreeMap<String, String>,
    pub(crate) elements: BTreeMap<String, String>,
    pub(crate) reasons: BTreeMap<String, String>,

    // Sources only.
    pub(crate) rebirth: bool,
    pub(crate) avro_schemas: Vec<String>,

    // Files only.
    pub(crate) encoding: Option<String>,
    pub(crate) separator: Option<String>,
    pub(crate) columns: Vec<String>,
    pub(crate) header_row: Option<usize>,
    pub(crate) sheet: Option<String>,
    pub(crate) fill_down: StringList,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Preset {
    Kepware,
    SiemensIe,
    Sparkplug,
    Tasmota,
    Telegraf,
    UmhClassic,
    UmhCore,
}

impl Mapping {
    /// The mapping for Sparkplug metrics, in a source that has none for them.
    pub(crate) fn default_for_sparkplug() -> Mapping {
        Mapping { preset: Some(Preset::Sparkplug), ..Mapping::default() }
    }

    /// The mapping for the typed values that no other mapping takes.
    pub(crate) fn default_for_tags() -> Mapping {
        Mapping { tag: Some(DEFAULT_TAG_PATTERN.to_owned()), ..Mapping::default() }
    }

    /// Reads the files that `avro_schemas` names. An entry may also be the schema itself.
    pub(crate) fn load_schemas(&mut self, settings_folder: &Path) -> Result<(), SettingError> {
        for entry in self.avro_schemas.iter_mut().filter(|entry| !entry.trim_start().starts_with(['{', '['])) {
            let path = settings_folder.join(&entry);
            let problem = |error| SettingError::new("avro_schemas", format!("cannot read {}: {error}", path.display()));
            *entry = std::fs::read_to_string(&path).map_err(problem)?;
        }
        Ok(())
    }

    /// Checks it as a `[[source.mapping]]` of a source of messages. The error's key is relative to the mapping.
    pub fn check_for_source(&self) -> Result<(), SettingError> {
        self.check_for_source_of(MappingUse::Messages)
    }

    pub(crate) fn check_for_source_of(&self, used_for: MappingUse) -> Result<(), SettingError> {
        let misplaced = [
            ("path", self.path.is_some()),
            ("encoding", self.encoding.is_some()),
            ("separator", self.separator.is_some()),
            ("columns", !self.columns.is_empty()),
            ("header_row", self.header_row.is_some()),
            ("sheet", self.sheet.is_some()),
            ("fill_down", !self.fill_down.0.is_empty()),
        ];
        refuse(&misplaced, "applies to files only; move it to a `[[file]]`")?;
        crate::avro::parse_schemas(&self.avro_schemas)?;
        Rule::new(self, used_for).map(drop)
    }

    /// Checks it as a `[[file]]`. The error's key is relative to the mapping.
    pub fn check_for_file(&self) -> Result<(), SettingError> {
        let misplaced = [
            ("topic", self.topic.is_some()),
            ("rebirth", self.rebirth),
            ("avro_schemas", !self.avro_schemas.is_empty()),
            ("preset", self.preset == Some(Preset::Sparkplug)),
        ];
        refuse(&misplaced, "this applies to sources only; move it to a `[[source.mapping]]`")?;
        FileLayout::of([self])?;
        Rule::new(self, MappingUse::File).map(drop)
    }

    pub(crate) fn field(&self, field: Field) -> Option<&str> {
        let text = match field {
            Field::Type => &self.r#type,
            Field::Machine => &self.machine,
            Field::Element => &self.element,
            Field::Parameter => &self.parameter,
            Field::Time => &self.time,
            Field::Start => &self.start,
            Field::End => &self.end,
            Field::Value => &self.value,
            Field::Quality => &self.quality,
            Field::State => &self.state,
            Field::Kind => &self.kind,
            Field::Action => &self.action,
            Field::Task => &self.task,
            Field::Reason => &self.reason,
            Field::Id => &self.id,
            Field::StateSignal => &self.state_signal,
            Field::Duration => &self.duration,
            Field::By => &self.by,
            Field::Note => &self.note,
            Field::Revision => &self.revision,
            Field::Cost => &self.cost,
            Field::Of => &self.of,
            Field::Until => &self.until,
            Field::FaultsOnly | Field::DateOnly | Field::Date => &None,
        };
        text.as_deref()
    }

    /// Whether it sets only notation (encoding, decimal mark, time format and so on), and maps no field.
    pub(super) fn is_notation_only(&self) -> bool {
        let captures = self.topic.iter().chain(&self.path).any(|pattern| pattern.contains('{'));
        let mut rest = Mapping { avro_schemas: Vec::new(), columns: Vec::new(), header_row: None, ..self.clone() };
        (rest.topic, rest.path, rest.sheet, rest.encoding, rest.separator) = Default::default();
        (rest.decimal, rest.timezone, rest.time_format, rest.duration_unit, rest.fill_down) = Default::default();
        !captures && rest == Mapping::default()
    }

    pub(crate) fn is_sparkplug(&self) -> bool {
        let by_topic = self.topic.as_deref().is_some_and(|topic| topic.starts_with(crate::sparkplug::NAMESPACE));
        self.preset == Some(Preset::Sparkplug) || (self.preset.is_none() && by_topic)
    }

    /// A copy in which the keys that are not set have the preset's values.
    pub(super) fn with_preset(&self, used_for: MappingUse) -> Mapping {
        let mut full = self.clone();
        let preset = if self.is_sparkplug() { Some(Preset::Sparkplug) } else { self.preset };
        let names_machine =
            [&self.topic, &self.path, &self.tag].into_iter().flatten().any(|text| text.contains("{machine"))
                || self.machine.is_some();
        let is_tag_source = used_for == MappingUse::Tags && !self.is_notation_only();
        let has_typed_tags = is_tag_source || preset == Some(Preset::Sparkplug);
        let fill = |key: &mut Option<String>, text: &str| _ = key.get_or_insert_with(|| text.to_owned());
        let mut tags = |each, name, value, time, quality| {
            let keys = [&mut full.each, &mut full.tag_name, &mut full.value, &mut full.time, &mut full.quality];
            keys.into_iter().zip([each, name, value, time, quality]).for_each(|(key, text)| fill(key, text));
        };
        match preset {
            Some(Preset::Kepware) => tags("values", "{id}", "{v}", "{t}", "{q}"),
            Some(Preset::SiemensIe) => tags("vals", "{id}", "{val}", "{ts}", "{qc}"),
            _ if has_typed_tags => tags(crate::tags::LIST_FIELD, "{name}", "{value}", "{time}", "{quality}"),
            _ => {}
        }
        let mut values = |pattern: &str| {
            if self.values.0.is_empty() && self.value.is_none() && self.state.is_none() {
                full.values.0.push(pattern.to_owned());
            }
        };
        match preset {
            Some(Preset::Tasmota | Preset::UmhClassic) => values("*"),
            Some(Preset::Telegraf) => values("fields.*"),
            _ => {}
        }
        match preset {
            Some(Preset::SiemensIe) if self.good.0.is_empty() => full.good.0 = vec!["2".into(), "3".into()],
            Some(Preset::Tasmota) if self.values.0.is_empty() => fill(&mut full.tag, "{element}.{parameter}"),
            Some(Preset::Telegraf) if !self.topic.iter().chain(&self.tag).any(|text| text.contains("{element")) => {
                fill(&mut full.element, "{name}");
            }
            _ => {}
        }
        match preset.filter(|_| !names_machine) {
            Some(Preset::Kepware) => fill(&mut full.tag, "*.{machine}.{parameter}"),
            Some(Preset::Sparkplug) => fill(&mut full.machine, "{sender}"),
            Some(Preset::Telegraf) => fill(&mut full.machine, "{tags.host}"),
            Some(_) if used_for == MappingUse::File => {}
            Some(Preset::SiemensIe) => fill(&mut full.topic, "ie/d/j/simatic/v1/+/dp/r/{machine}/#"),
            Some(Preset::Tasmota) => fill(&mut full.topic, "tele/{machine}/SENSOR"),
            Some(Preset::UmhClassic) => fill(&mut full.topic, "umh/v1/{machine#}/_historian/#"),
            Some(Preset::UmhCore) => fill(&mut full.topic, "umh.v1.{machine}._*.{parameter}"),
            None => {}
        }
        if is_tag_source && !names_machine {
            fill(&mut full.tag, DEFAULT_TAG_PATTERN);
        }
        full
    }
}

fn refuse(keys: &[(&str, bool)], problem: &str) -> Result<(), SettingError> {
    keys.iter().find(|(_, given)| *given).map_or(Ok(()), |(key, _)| Err(SettingError::new(*key, problem)))
}

/// One name or code, or a list of them. Numbers and booleans are kept as text, which is how codes are compared.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct StringList(pub Vec<String>);

impl<'de> Deserialize<'de> for StringList {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<StringList, D::Error> {
        deserializer.deserialize_any(StringList::default())
    }
}

impl<'de> de::Visitor<'de> for StringList {
    type Value = StringList;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("text, a whole number, true or false, or a list of these")
    }

    fn visit_str<E: de::Error>(self, text: &str) -> Result<StringList, E> {
        Ok(StringList(vec![text.to_owned()]))
    }

    fn visit_i64<E: de::Error>(self, number: i64) -> Result<StringList, E> {
        self.visit_str(&number.to_string())
    }

    fn visit_u64<E: de::Error>(self, number: u64) -> Result<StringList, E> {
        self.visit_str(&number.to_string())
    }

    fn visit_bool<E: de::Error>(self, value: bool) -> Result<StringList, E> {
        self.visit_str(&value.to_string())
    }

    fn visit_seq<A: de::SeqAccess<'de>>(mut self, mut items: A) -> Result<StringList, A::Error> {
        while let Some(StringList(item)) = items.next_element()? {
            self.0.extend(item);
        }
        Ok(self)
    }
}
