//! The fields of the forms, and the event that they describe.

use jiff::civil::DateTime;
use jiff::tz::TimeZone;
use serde::Deserialize;
use wearline_schemas::{Action, Body, Details, Event, EventType, Quality, Span, StopKind, Time};

/// The fields of any of the forms.
#[derive(Clone, Default, Deserialize)]
#[serde(default)]
pub(crate) struct RecordForm {
    /// Without it, a form with an `action` is maintenance, and any other a reading.
    #[serde(rename = "type")]
    pub stated_type: Option<EventType>,
    pub machine: String,
    pub element: String,
    pub action: Option<Action>,
    pub parameter: String,
    pub task: String,
    pub cost: String,
    pub value: String,
    /// For a stop, its start.
    pub time: String,
    pub end: String,
    pub duration: String,
    pub kind: Option<StopKind>,
    pub reason: String,
    pub by: String,
    pub note: String,
    /// The user ticked the box under the form's questions.
    pub confirmed: bool,
    /// Random, and new each time that a page is shown. It tells a second submission from a second entry.
    pub token: String,

    /// The JSON of the version to correct. This and the rest are empty for a new entry.
    pub original: String,
    /// The entry's key.
    pub entry: String,
    pub revision: u32,
    /// Whether the original's id identifies it, so that an event with that id corrects it.
    pub keeps_id: bool,
    /// As in a [`Change`](crate::entries::Change) that withdraws the entry, for a correction that needs another id.
    pub withdraw: String,
    pub keep: String,
}

impl RecordForm {
    /// The form that shows an event.
    pub(crate) fn of(event: &Event<'_>, zone: &TimeZone) -> RecordForm {
        let text = |text: Option<&str>| text.unwrap_or_default().to_owned();
        let shown = |time: Time| to_the_second(time, zone).to_string();
        let mut form = RecordForm {
            stated_type: Some(event.event_type()),
            machine: event.machine.to_owned(),
            element: text(event.element()),
            parameter: text(event.parameter()),
            task: text(event.task()),
            cost: event.details.cost.map(|cost| cost.to_string()).unwrap_or_default(),
            time: shown(event.time),
            ..RecordForm::default()
        };
        match event.body {
            Body::Reading { value, .. } | Body::Usage { value } => form.value = value.to_string(),
            Body::Maintenance { action, .. } => form.action = Some(action),
            Body::Stop { end, kind, reason, .. } => {
                (form.end, form.kind, form.reason) = (end.map(shown).unwrap_or_default(), Some(kind), text(reason));
            }
            _ => {}
        }
        form
    }

    /// A link from anywhere can fill in a form, but only with what the user sees.
    pub(super) fn without_hidden(self) -> RecordForm {
        RecordForm { token: String::new(), original: String::new(), ..self }
    }

    pub(super) fn event_type(&self) -> EventType {
        self.stated_type.unwrap_or(if self.action.is_some() { EventType::Maintenance } else { EventType::Reading })
    }

    /// Writes down the time that an empty field stood for.
    pub(super) fn fix_time(&mut self, now: Time, zone: &TimeZone) {
        let field = if given(&self.duration).is_some() { &mut self.end } else { &mut self.time };
        if given(field).is_none() {
            *field = zone.to_datetime(now.into()).to_string();
        }
    }

    /// The event, with no id. What the form does not show is taken from the `original` that it corrects.
    pub(super) fn event(&self, original: Option<&Event<'_>>, now: Time, zone: &TimeZone) -> Result<Event<'_>, String> {
        let stated_time = time(&self.time, original.map(|original| original.time), zone)?;
        let (mut start, mut cost) = (stated_time.unwrap_or(now), None);
        let value = || number(&self.value).ok_or("The value must be a number, like 4.2.");
        let body = match self.event_type() {
            EventType::Maintenance => {
                let parse = |text| number(text).filter(|cost| *cost >= 0.0).ok_or("Write the cost like 250 or 99.5.");
                cost = given(&self.cost).map(parse).transpose()?;
                self.maintenance()?
            }
            EventType::Reading => {
                let quality = match original.map(|original| original.body) {
                    Some(Body::Reading { value: old, quality, .. }) if Ok(old) == value() => quality,
                    _ => Quality::Good,
                };
                Body::Reading {
                    element: self.element.trim(),
                    parameter: self.parameter.trim(),
                    value: value()?,
                    quality,
                }
            }
            EventType::Usage => Body::Usage { value: value()? },
            EventType::Stop => {
                let original_end =
                    original.and_then(|it| if let Body::Stop { end, .. } = it.body { end } else { None });
                let end;
                (start, end) = self.period(stated_time, time(&self.end, original_end, zone)?, now)?;
                let kind = self.kind.unwrap_or(StopKind::Failure);
                Body::Stop { end, kind, element: given(&self.element), reason: given(&self.reason) }
            }
            other => return Err(format!("There is no form for a {other}. Post it to /api/events.")),
        };
        let date_only = original.is_some_and(|original| original.details.date_only && original.time == start);
        let details = Details { by: given(&self.by), note: given(&self.note), cost, date_only, ..Details::default() };
        Ok(Event { details, ..Event::new(self.machine.trim(), start, body) })
    }

    fn maintenance(&self) -> Result<Body<'_>, &'static str> {
        let [element, parameter, task] = [&self.element, &self.parameter, &self.task].map(|text| given(text));
        match self.action {
            None => Err("Choose the work."),
            Some(action) if action != Action::Calibrate && parameter.is_some() => {
                Err("Only a calibration has a parameter. Empty it, or choose Calibrate.")
            }
            Some(Action::Service) if task.is_none() => Err("Name the task that the service completes."),
            Some(action) => Ok(Body::Maintenance { action, element, parameter, task }),
        }
    }

    /// A stop's start and end.
    fn period(&self, start: Option<Time>, end: Option<Time>, now: Time) -> Result<(Time, Option<Time>), &'static str> {
        let parse = |text| duration(text).ok_or("Write the duration like 45m, 1h 30m or 1:30.");
        match (start, end, given(&self.duration).map(parse).transpose()?) {
            (Some(start), Some(end), _) if end < start => Err("The end is before the start."),
            (Some(start), Some(end), Some(duration)) if end - start != duration => {
                Err("The end and the duration disagree. Empty one of them.")
            }
            (Some(start), end, duration) => Ok((start, end.or(duration.map(|duration| start + duration)))),
            (None, end, Some(duration)) => Ok((end.unwrap_or(now) - duration, Some(end.unwrap_or(now)))),
            (None, Some(_), None) => Err("Give the start or the duration too."),
            (None, None, None) => Ok((now, None)),
        }
    }
}

/// The text, unless it is blank.
pub(crate) fn given(text: &str) -> Option<&str> {
    Some(text.trim()).filter(|text| !text.is_empty())
}

fn number(text: &str) -> Option<f64> {
    text.trim().parse().ok().filter(|value: &f64| value.is_finite())
}

/// `1h 30m`, or hours and minutes as in `1:30` and `1:30:00`.
fn duration(text: &str) -> Option<Span> {
    let with_units = match text.split(':').collect::<Vec<_>>()[..] {
        [hours, minutes] => format!("{hours}h{minutes}m"),
        [hours, minutes, seconds] => format!("{hours}h{minutes}m{seconds}s"),
        _ => text.to_ascii_lowercase(),
    };
    with_units.parse().ok()
}

/// A time that was left as it was shown keeps its fraction of a second, and its side of a daylight-saving change.
fn time(text: &str, original: Option<Time>, zone: &TimeZone) -> Result<Option<Time>, &'static str> {
    let Some(text) = given(text) else { return Ok(None) };
    let parsed = text.parse().and_then(|local: DateTime| {
        let unchanged = original.filter(|original| to_the_second(*original, zone) == local);
        unchanged.map_or_else(|| zone.to_timestamp(local).map(Time::from), Ok)
    });
    parsed.map(Some).map_err(|_| "Write the time like 2026-01-05 06:00.")
}

fn to_the_second(time: Time, zone: &TimeZone) -> DateTime {
    zone.to_datetime(time.floor(Span::from_seconds(1)).into())
}
