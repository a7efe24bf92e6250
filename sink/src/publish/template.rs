//! A webhook's body, as a Jinja template over the output's fields.
//!
//! Every value is escaped for the body's content type, so that no machine's name can add a field or a tag.

use minijinja::value::{Serde, ValueKind};
use minijinja::{Environment, Error, ErrorKind, HtmlEscape, UndefinedBehavior, Value};
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use serde::de::IgnoredAny;
use wearline_schemas::{Alert, AlertState, Channel, ElementProjection, Output, Projection, Reject, Time};

use crate::encode::defaults::blank_alert;

const NAME: &str = "body";

#[derive(Clone, Copy, PartialEq, Eq)]
enum BodySyntax {
    Json,
    Form,
    Markup,
    Plain,
}

pub(super) struct BodyTemplate {
    environment: Environment<'static>,
    syntax: BodySyntax,
}

impl BodyTemplate {
    /// Tries the template on samples of each channel, so that a mistake shows at the start and not at the first alert.
    pub(super) fn new(text: &str, content_type: &str, channels: &[Channel]) -> Result<BodyTemplate, String> {
        let content_type = content_type.to_ascii_lowercase();
        let words = [
            ("json", BodySyntax::Json),
            ("urlencoded", BodySyntax::Form),
            ("xml", BodySyntax::Markup),
            ("html", BodySyntax::Markup),
        ];
        let syntax =
            words.iter().find(|(word, _)| content_type.contains(word)).map_or(BodySyntax::Plain, |found| found.1);
        let mut environment = Environment::new();
        environment.set_undefined_behavior(UndefinedBehavior::SemiStrict);
        environment.set_formatter(move |out, _, value| Ok(out.write_str(&escape(value, syntax)?)?));
        environment.add_template_owned(NAME, text.to_owned()).map_err(|error| describe(&error))?;
        let template = BodyTemplate { environment, syntax };
        for sample in channels.iter().flat_map(|channel| samples(*channel)) {
            template.render(&serde_json::to_vec(&sample).map_err(|error| error.to_string())?)?;
        }
        Ok(template)
    }

    pub(super) fn render(&self, output: &[u8]) -> Result<String, String> {
        let fields: serde_json::Value = serde_json::from_slice(output).map_err(|error| error.to_string())?;
        let body = self.environment.get_template(NAME).and_then(|template| template.render(Serde(fields)));
        let body = body.map_err(|error| describe(&error))?;
        if self.syntax == BodySyntax::Json {
            let cure = "put text between quotes, as in \"{{ machine }}\", or set `content_type`";
            serde_json::from_str::<IgnoredAny>(&body).map_err(|error| format!("it makes no JSON ({error}); {cure}"))?;
        }
        Ok(body)
    }
}

fn escape(value: &Value, syntax: BodySyntax) -> Result<String, Error> {
    let json =
        || serde_json::to_string(value).map_err(|error| Error::new(ErrorKind::BadSerialization, error.to_string()));
    let text = match value.kind() {
        ValueKind::Undefined => String::new(),
        ValueKind::None if syntax != BodySyntax::Json => String::new(),
        ValueKind::String => value.to_string(),
        _ => json()?,
    };
    Ok(match syntax {
        _ if value.is_safe() => text,
        BodySyntax::Json if value.kind() == ValueKind::String => {
            let quoted = json()?;
            quoted[1..quoted.len() - 1].to_owned()
        }
        BodySyntax::Json | BodySyntax::Plain => text,
        BodySyntax::Form => utf8_percent_encode(&text, NON_ALPHANUMERIC).to_string(),
        BodySyntax::Markup => HtmlEscape(&text).to_string(),
    })
}

/// Quotes nothing of the template, which may hold a key.
fn describe(error: &Error) -> String {
    let line = error.line().map(|line| format!(" in its line {line}")).unwrap_or_default();
    match error.kind() {
        ErrorKind::UndefinedError => format!("it names a field that the output does not have{line}"),
        kind => format!("{}{line}", error.detail().map_or_else(|| kind.to_string(), str::to_owned)),
    }
}

/// Two outputs of the channel: one with optional fields set, and one without.
fn samples(channel: Channel) -> [Output; 2] {
    [Some("a \"name\"".to_owned()), None].map(|name| match channel {
        Channel::Alerts => Output::Alert(Alert {
            id: "id".into(),
            machine: "machine".into(),
            state: if name.is_some() { AlertState::Raised } else { AlertState::Cleared },
            element: name.clone(),
            parameter: name,
            message: "message".into(),
            ..blank_alert()
        }),
        Channel::Projections => Output::Projection(Box::new(Projection {
            machine: "machine".into(),
            due: name.as_ref().map(|_| Time::EPOCH),
            elements: name.iter().map(|_| ElementProjection::default()).collect(),
            element: name,
            ..Projection::default()
        })),
        Channel::Rejects => {
            Output::Reject(Reject::new("source", "position", "reason", b"{", name.map(|_| Time::EPOCH)))
        }
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn render(text: &str, content_type: &str, machine: &str) -> Result<String, String> {
        let output = serde_json::json!({"machine": machine, "element": null});
        BodyTemplate::new(text, content_type, &[Channel::Alerts])?.render(output.to_string().as_bytes())
    }

    #[test]
    fn a_name_stays_text_in_every_content_type() {
        let name = "\",\"admin\":true,\n<b>&={{ 1 }}\\";
        let text = r#"{"a": "is {{ machine }}", "b": {{ machine | tojson }}, "c": {{ element | tojson }}, "d": "{{ 1 if element }}"}"#;
        let body: serde_json::Value = serde_json::from_str(&render(text, "application/json", name).unwrap()).unwrap();
        assert_eq!(body, serde_json::json!({"a": format!("is {name}"), "b": name, "c": null, "d": ""}));
        let form = render("a={{ machine }}&b={{ element }}", "application/x-www-form-urlencoded", "x&y=ü");
        assert_eq!(form.unwrap(), "a=x%26y%3D%C3%BC&b=");
        assert_eq!(render("<a>{{ machine }}</a>", "text/xml", "<b>&").unwrap(), "<a>&lt;b&gt;&amp;</a>");
        assert_eq!(render("{{ machine }}", "text/plain", name).unwrap(), name);
    }

    #[test]
    fn mistakes_show_before_the_first_alert() {
        let problem = |text| BodyTemplate::new(text, "application/json", &[Channel::Alerts]).err().unwrap();
        assert!(problem("{\n\"a\": \"{{ mashine }}\"}").contains("does not have in its line 2"));
        assert!(problem(r#"{"a": {{ machine }} }"#).contains("between quotes"));
        assert!(problem("{% if %}").contains("line 1"));
    }
}
