//! Checks the fields of a withdrawal.

use wearline_schemas::{Body, Time};

use super::{Conventions, EventType, Field, Fields};
use crate::reject::DecodeError;

const TYPES: &[&str] = &["reading", "state", "stop", "maintenance", "usage"];

impl Fields<'_> {
    /// Its time and its body. Without `of`, a `time` only says when it was sent, and is left out.
    pub(super) fn withdrawal<'a>(
        &self,
        has_id: bool,
        element: Option<&'a str>,
        parameter: Option<&'a str>,
        conventions: &Conventions,
    ) -> Result<(Time, Body<'a>), DecodeError> {
        let of = self.word(Field::Of, TYPES, |word| EventType::from_word(word).filter(|_| TYPES.contains(&word)))?;
        let time_field = if self.has(Field::Time) { Field::Time } else { Field::Start };
        if has_id && (of.is_none() || !self.has(time_field)) {
            return Ok((Time::EPOCH, Body::Withdrawal { of: None, until: None, element, parameter }));
        }
        let (Some(_), Some(first)) = (of, self.resolve_time(time_field, conventions)?) else {
            return Err("a withdrawal needs the `id` of an event, or its type in `of` and its `time`".into());
        };
        let (time, until) = (first.time, self.resolve_time(Field::Until, conventions)?);
        let until = until.map(|until| until.last_instant(conventions.zone));
        if let Some(until) = until.filter(|until| *until < time) {
            return Err(format!("`until` is {until}, which is before the `time` of {time}; swap them").into());
        }
        Ok((time, Body::Withdrawal { of, until, element, parameter }))
    }
}
