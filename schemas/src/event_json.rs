//! The public JSON form of an event.

use serde::Serialize;

use crate::{Body, Details, Event, Quality};

impl Event<'_> {
    /// Appends the event as one JSON object, in the form that the manual documents.
    pub fn write_json(&self, out: &mut Vec<u8>) {
        let time_key = if matches!(self.body, Body::Stop { .. }) { "start" } else { "time" };
        out.extend_from_slice(b"{\"type\":\"");
        out.extend_from_slice(self.event_type().as_str().as_bytes());
        out.push(b'"');
        write_field(out, "machine", Some(self.machine));
        write_field(out, "element", self.element());
        write_field(out, "parameter", self.parameter());
        write_field(out, time_key, self.has_time().then_some(self.time));
        match self.body {
            Body::Reading { value, quality, .. } => {
                write_field(out, "value", Some(value));
                write_field(out, "quality", Some(quality).filter(|quality| *quality == Quality::Bad));
            }
            Body::State { state, reason, signal, .. } => {
                write_field(out, "state", Some(state));
                write_field(out, "reason", reason);
                write_field(out, "state_signal", signal.map(|signal| signal.name));
                write_field(out, "faults_only", signal.and_then(|signal| signal.faults_only.then_some(true)));
            }
            Body::Stop { end, kind, reason, .. } => {
                write_field(out, "end", end);
                write_field(out, "kind", Some(kind));
                write_field(out, "reason", reason);
            }
            Body::Maintenance { action, task, .. } => {
                write_field(out, "action", Some(action));
                write_field(out, "task", task);
            }
            Body::Usage { value } => write_field(out, "value", Some(value)),
            Body::Withdrawal { of, until, .. } => {
                write_field(out, "of", of);
                write_field(out, "until", until);
            }
        }
        write_field(out, "id", self.id);
        if self.details.has_content() {
            let Details { by, note, revision, cost, date_only, sequence: _ } = self.details;
            write_field(out, "by", by);
            write_field(out, "note", note);
            write_field(out, "revision", (revision > 0).then_some(revision));
            write_field(out, "cost", cost);
            write_field(out, "date_only", date_only.then_some(true));
        }
        out.push(b'}');
    }

    /// Returns what [`Event::write_json`] would append.
    pub fn to_json(&self) -> String {
        let mut json = Vec::new();
        self.write_json(&mut json);
        String::from_utf8(json).expect("JSON is UTF-8")
    }
}

fn write_field(out: &mut Vec<u8>, key: &str, value: Option<impl Serialize>) {
    if let Some(value) = value {
        out.extend_from_slice(b",\"");
        out.extend_from_slice(key.as_bytes());
        out.extend_from_slice(b"\":");
        serde_json::to_writer(out, &value).expect("text, numbers and times are always valid JSON");
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::StopKind;

    #[test]
    fn json_has_the_documented_names_and_escapes_text() {
        let time = "2026-01-05T06:00:00Z".parse().unwrap();
        let body = Body::Reading { element: "film-feed", parameter: "belt_slip", value: 1.2, quality: Quality::Good };
        assert_eq!(
            Event::new("packer-1", time, body).to_json(),
            r#"{"type":"reading","machine":"packer-1","element":"film-feed","parameter":"belt_slip","time":"2026-01-05T06:00:00Z","value":1.2}"#
        );
        let body = Body::Stop { end: None, kind: StopKind::Planned, element: None, reason: Some("a \"jam\"\n") };
        assert_eq!(
            Event { id: Some("7"), ..Event::new("m", time, body) }.to_json(),
            r#"{"type":"stop","machine":"m","start":"2026-01-05T06:00:00Z","kind":"planned","reason":"a \"jam\"\n","id":"7"}"#
        );
    }
}
