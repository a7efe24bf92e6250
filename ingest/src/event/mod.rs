//! Builds one checked event from untyped fields. Wearline's own events and mapped ones both pass through here.

pub(crate) mod calendar;
pub(crate) mod clock;
mod cursor;
mod details;
pub(crate) mod duration;
mod duration_phrases;
pub(crate) mod number;
pub mod probe;
pub(crate) mod review;
mod stated_length;
mod stop;
pub(crate) mod timestamp;
mod withdrawal;
pub(crate) mod words;
mod zone;

use std::borrow::Cow;
use std::ops::{Index, IndexMut};

use jiff::tz::TimeZone;
pub(crate) use wearline_schemas::EventType;
use wearline_schemas::{
    Action, Body, Collect, Event, Limits, MachineState, Quality, Span, StateSignal, StopKind, Time,
};

use self::clock::ClockStyle;
use self::number::{DecimalMark, normalize};
use self::timestamp::{ResolvedTime, TimeFormat};
use crate::reject::DecodeError;
use crate::value::{Value, truncate};

/// The element of readings for which the plant names none.
pub(crate) const DEFAULT_ELEMENT: &str = "main";
/// A longer reason is cut, not rejected: the stop matters more than its description.
const REASON_BYTES: usize = 4096;
/// A longer signal name is shortened, not rejected: a mapping makes it from a topic and a tag, of any length.
const SIGNAL_BYTES: usize = 200;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Field {
    Type,
    Machine,
    Element,
    Parameter,
    Time,
    Start,
    End,
    Value,
    Quality,
    State,
    Kind,
    Action,
    Reason,
    Id,
    StateSignal,
    FaultsOnly,
    Task,
    By,
    Note,
    Revision,
    Cost,
    DateOnly,
    Of,
    Until,
    Duration,
    Date,
}

impl Field {
    pub(crate) const ALL: [(Field, &str); 26] = [
        (Field::Type, "type"),
        (Field::Machine, "machine"),
        (Field::Element, "element"),
        (Field::Parameter, "parameter"),
        (Field::Time, "time"),
        (Field::Start, "start"),
        (Field::End, "end"),
        (Field::Value, "value"),
        (Field::Quality, "quality"),
        (Field::State, "state"),
        (Field::Kind, "kind"),
        (Field::Action, "action"),
        (Field::Reason, "reason"),
        (Field::Id, "id"),
        // Not `signal`: other fields are ignored, and many devices send their radio's strength under that name.
        (Field::StateSignal, "state_signal"),
        (Field::FaultsOnly, "faults_only"),
        (Field::Task, "task"),
        (Field::By, "by"),
        (Field::Note, "note"),
        (Field::Revision, "revision"),
        (Field::Cost, "cost"),
        (Field::DateOnly, "date_only"),
        (Field::Of, "of"),
        (Field::Until, "until"),
        (Field::Duration, "duration"),
        (Field::Date, "date"),
    ];

    pub(crate) fn name(self) -> &'static str {
        Self::ALL[self as usize].1
    }

    pub(crate) fn named(name: &str) -> Option<Field> {
        let name = name.trim_ascii();
        // A spreadsheet's header says `State Signal`.
        let plain = |byte: u8| if matches!(byte, b' ' | b'-') { b'_' } else { byte.to_ascii_lowercase() };
        let is_it = |known: &str| known.len() == name.len() && known.bytes().eq(name.bytes().map(plain));
        Self::ALL.iter().find(|(_, known)| is_it(known)).map(|(field, _)| *field)
    }
}

/// How the sender writes times and numbers, and the limits that its events must meet.
#[derive(Clone, Copy)]
pub(crate) struct Conventions<'a> {
    pub zone: &'a TimeZone,
    pub time_format: &'a TimeFormat,
    pub decimal: DecimalMark,
    pub limits: &'a Limits,
    pub received: Option<Time>,
    /// For a duration that is a bare number.
    pub duration_unit: Option<Span>,
    pub clock: ClockStyle,
    /// A stop's start and end take their date from one cell.
    pub end_shares_date: bool,
    /// Every time in the table is midnight, so the export has added that to plain dates.
    pub midnight_is_date: bool,
    /// The input is a table, which a person may have kept by hand.
    pub is_table: bool,
    /// The element of the readings in a table that has no column for it.
    pub default_element: Option<&'static str>,
}

#[derive(Default)]
pub(crate) struct Fields<'a>([Value<'a>; Field::ALL.len()]);

impl<'a> Index<Field> for Fields<'a> {
    type Output = Value<'a>;
    fn index(&self, field: Field) -> &Value<'a> {
        &self.0[field as usize]
    }
}

impl<'a> IndexMut<Field> for Fields<'a> {
    fn index_mut(&mut self, field: Field) -> &mut Value<'a> {
        &mut self.0[field as usize]
    }
}

impl<'a> Fields<'a> {
    /// The fields of one of Wearline's own events. Others are ignored.
    pub(crate) fn of(record: &'a Value) -> Result<Fields<'a>, DecodeError> {
        let Value::Record(entries) = record else {
            return Err(format!("{} is not an event; send a JSON object, or add a mapping", record.brief()).into());
        };
        let mut fields = Fields::default();
        for (key, value) in entries {
            if let Some(field) = Field::named(key) {
                fields[field] = value.scalar();
            }
        }
        Ok(fields)
    }

    pub(crate) fn has(&self, field: Field) -> bool {
        !self[field].is_absent()
    }

    pub(crate) fn has_bad_quality(&self) -> bool {
        self.quality() == Ok(Quality::Bad)
    }

    pub(crate) fn event_type(&self) -> Result<EventType, DecodeError> {
        if let Some(stated) = self.word(Field::Type, EventType::WORDS, EventType::from_word)? {
            return Ok(stated);
        }
        if self.has(Field::Action) && !self.has(Field::Value) && !self.has(Field::State) && self.is_calibration() {
            return Ok(EventType::Maintenance);
        }
        let signs = [
            (Field::Parameter, EventType::Reading),
            (Field::State, EventType::State),
            (Field::Action, EventType::Maintenance),
            (Field::Start, EventType::Stop),
            (Field::End, EventType::Stop),
            (Field::Value, if self.has(Field::Element) { EventType::Reading } else { EventType::Usage }),
            (Field::Kind, EventType::Stop),
            (Field::Duration, EventType::Stop),
        ];
        // In a log of stops, `action` says what was done about each.
        let is_remark = |field| field == Field::Action && self.has(Field::Start) && !self.has(Field::Time);
        signs
            .into_iter()
            .find(|(field, _)| self.has(*field) && !is_remark(*field))
            .map(|(_, event_type)| event_type)
            .ok_or_else(|| {
                "there is no `type`, nor a `parameter`, `state`, `start`, `action` or `value` to tell it by; data of \
             another shape needs a mapping"
                    .into()
            })
    }

    pub(crate) fn emit(&self, conventions: &Conventions, out: &mut dyn Collect) -> Result<(), DecodeError> {
        let event_type = self.event_type()?;
        let name = |field| self.name(field, conventions.limits);
        let machine = name(Field::Machine)?.ok_or_else(|| missing(Field::Machine))?;
        let mut details = self.details(event_type, conventions);
        let has_parameter = matches!(event_type, EventType::Reading | EventType::Withdrawal)
            || (event_type == EventType::Maintenance && self.is_calibration());
        let element = name(Field::Element)?;
        let parameter = if has_parameter { name(Field::Parameter)? } else { None };
        let id = name(Field::Id)?;
        let task = if event_type == EventType::Maintenance { self.task(conventions.limits)? } else { None };
        let signal = if event_type == EventType::State { self.text(Field::StateSignal)?.map(shortened) } else { None };
        let reason = self.text(Field::Reason)?;
        let (element, reason) = (element.as_deref(), reason.as_deref().map(|reason| truncate(reason, REASON_BYTES)));
        if event_type == EventType::Withdrawal {
            let (time, body) = self.withdrawal(id.is_some(), element, parameter.as_deref(), conventions)?;
            out.event(Event { machine: &machine, time, id: id.as_deref(), body, details: details.borrowed() });
            return Ok(());
        }
        if event_type == EventType::Stop {
            let kind = self.word(Field::Kind, StopKind::WORDS, StopKind::from_word)?.unwrap_or(StopKind::Failure);
            let period = self.stop_period(kind, conventions, out)?;
            details.others.date_only |= period.date_only;
            let (time, body) = (period.start, Body::Stop { end: period.end, kind, element, reason });
            out.event(Event { machine: &machine, time, id: id.as_deref(), body, details: details.borrowed() });
            return Ok(());
        }
        let resolved = self.time_or_date(conventions)?.ok_or_else(|| match conventions.received {
            Some(_) => {
                "`time` is missing or empty; if the sender has no clock, set `time = \"arrival\"` in a mapping".into()
            }
            None => missing(Field::Time),
        })?;
        let time = resolved.time;
        details.others.date_only |= resolved.is_date && event_type == EventType::Maintenance;
        let body = match event_type {
            EventType::Reading => Body::Reading {
                element: element.or(conventions.default_element).ok_or_else(|| missing(Field::Element))?,
                parameter: parameter.as_deref().ok_or_else(|| missing(Field::Parameter))?,
                value: self.value(conventions)?,
                quality: self.quality()?,
            },
            EventType::State => {
                let signal = signal.as_deref().map(|name| self.state_signal(name)).transpose()?;
                Body::State { state: self.state()?, element, reason, signal }
            }
            EventType::Maintenance => {
                let action = self.word(Field::Action, Action::WORDS, Action::from_word)?;
                let action = action.ok_or_else(|| missing(Field::Action))?;
                Body::Maintenance { action, element, parameter: parameter.as_deref(), task: task.as_deref() }
            }
            EventType::Usage => Body::Usage { value: self.value(conventions)? },
            EventType::Stop | EventType::Withdrawal => unreachable!("it was emitted above"),
        };
        out.event(Event { machine: &machine, time, id: id.as_deref(), body, details: details.borrowed() });
        Ok(())
    }

    fn is_calibration(&self) -> bool {
        self.is_action(Action::Calibrate)
    }

    fn is_action(&self, action: Action) -> bool {
        self.word(Field::Action, Action::WORDS, Action::from_word) == Ok(Some(action))
    }

    /// A service needs its task. Other work counts without one, so there a `task` that is no name is left out: many
    /// maintenance logs have a long description under that heading.
    fn task(&self, limits: &Limits) -> Result<Option<Cow<'_, str>>, DecodeError> {
        self.name(Field::Task, limits)
            .or_else(|error| if self.is_action(Action::Service) { Err(error) } else { Ok(None) })
    }

    fn state_signal<'n>(&self, name: &'n str) -> Result<StateSignal<'n>, DecodeError> {
        let faults_only = self.word(Field::FaultsOnly, &["true", "false"], |word| word.parse().ok())?;
        Ok(StateSignal { name, faults_only: faults_only.unwrap_or(false) })
    }

    fn text(&self, field: Field) -> Result<Option<Cow<'_, str>>, DecodeError> {
        if !self.has(field) {
            return Ok(None);
        }
        let text = self[field].as_text();
        text.map(Some).ok_or_else(|| format!("`{}` must be text, but is {}", field.name(), self[field].brief()).into())
    }

    fn name(&self, field: Field, limits: &Limits) -> Result<Option<Cow<'_, str>>, DecodeError> {
        let trim = |name| match name {
            Cow::Borrowed(name) => Cow::Borrowed(str::trim_ascii(name)),
            Cow::Owned(name) => Cow::Owned(name.trim_ascii().to_owned()),
        };
        match self.text(field)?.map(trim) {
            Some(name) if name.len() > limits.name_bytes => Err(DecodeError::from(format!(
                "`{}` is {} bytes long, and `limits.name_bytes` allows {}",
                field.name(),
                name.len(),
                limits.name_bytes
            ))),
            name => Ok(name),
        }
    }

    fn word<T>(&self, field: Field, words: &[&str], parse: fn(&str) -> Option<T>) -> Result<Option<T>, DecodeError> {
        let Some(text) = self.text(field)? else { return Ok(None) };
        let word = parse(&text).or_else(|| parse(&normalize(&text).trim_end_matches('.').to_ascii_lowercase()));
        word.map(Some).ok_or_else(|| {
            let advice = match field {
                Field::State | Field::Kind | Field::Action => {
                    format!(", or translate it with `{}s` in a mapping", field.name())
                }
                Field::Quality => ", or list the good codes under `good` in a mapping".to_owned(),
                _ => String::new(),
            };
            format!("`{}` is {}; use one of {}{advice}", field.name(), self[field].brief(), words.join(", ")).into()
        })
    }

    fn resolve_time(&self, field: Field, conventions: &Conventions) -> Result<Option<ResolvedTime>, DecodeError> {
        if !self.has(field) {
            return Ok(None);
        }
        let in_range = || timestamp::clock_range(&self[field], conventions).map(|(from, _)| from);
        let clock = || timestamp::clock_alone(&self[field], conventions).or_else(in_range);
        let clock = self.has(Field::Date).then(clock).flatten();
        let resolved = match clock {
            Some(clock) => timestamp::on_date(&self[Field::Date], clock, conventions)?,
            None => timestamp::resolve_time(&self[field], conventions)?,
        };
        timestamp::check(resolved.time, conventions.received, conventions.limits)?;
        Ok(Some(resolved))
    }

    fn time_or_date(&self, conventions: &Conventions) -> Result<Option<ResolvedTime>, DecodeError> {
        self.resolve_time(if self.has(Field::Time) { Field::Time } else { Field::Date }, conventions)
    }

    fn value(&self, conventions: &Conventions) -> Result<f64, DecodeError> {
        let value = &self[Field::Value];
        number::number(value, conventions.decimal)?.ok_or_else(|| match value.is_absent() {
            true => missing(Field::Value),
            false => format!("the value is {}, which is not a finite number", value.brief()).into(),
        })
    }

    /// Of the numeric codes only 192 is known without a mapping: 0 is good in OPC UA and bad in OPC DA.
    fn quality(&self) -> Result<Quality, DecodeError> {
        let quality = self.word(Field::Quality, Quality::WORDS, |word| match word {
            "true" | "192" | "ok" => Some(Quality::Good),
            "false" | "stale" => Some(Quality::Bad),
            _ if word.starts_with("good") => Some(Quality::Good),
            _ => (word.starts_with("bad") || word.starts_with("uncertain")).then_some(Quality::Bad),
        });
        Ok(quality?.unwrap_or(Quality::Good))
    }

    fn state(&self) -> Result<MachineState, DecodeError> {
        let state = self.word(Field::State, MachineState::WORDS, |word| match word {
            "true" => Some(MachineState::Running),
            "false" => Some(MachineState::Idle),
            _ => MachineState::from_word(word),
        });
        state?.ok_or_else(|| missing(Field::State))
    }
}

/// Trims a signal's name, and replaces the end of a long one by a hash. Names are stored, so the hash is a fixed one:
/// FNV-1a.
fn shortened(name: Cow<'_, str>) -> String {
    let name = name.trim_ascii();
    if name.len() <= SIGNAL_BYTES {
        return name.to_owned();
    }
    let hash =
        name.bytes().fold(0xcbf2_9ce4_8422_2325, |hash, byte| (hash ^ u64::from(byte)).wrapping_mul(0x100_0000_01b3));
    format!("{}~{hash:016x}", &name[..name.floor_char_boundary(SIGNAL_BYTES - 17)])
}

fn missing(field: Field) -> DecodeError {
    format!("`{}` is missing or empty", field.name()).into()
}
