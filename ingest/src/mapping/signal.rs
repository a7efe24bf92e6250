//! Names the signal of a mapped state after the place that it was read from, so that several fault words and a run bit
//! of one machine stay apart.
//!
//! Names are stored with the events. A change to how they are made would orphan the faults that are open at an upgrade.

use super::Mapping;
use super::codes::Codes;
use super::rule::{FieldReference, Template, TemplatePart};
use crate::event::Field;
use crate::sparkplug;
use crate::value::{Value, same_name};

/// What a mapping itself contributes to the names of its signals.
#[derive(Clone, Debug)]
pub(super) struct SignalNaming {
    /// Its `path`, `sheet` and `where`, as written. A file's own name is no use, since it often holds a date.
    selection: Vec<String>,
    /// The field that holds the state, unless that is the default.
    field: Option<String>,
    /// It reads a field named `state` with no codes, as in Wearline's own events.
    reads_own_states: bool,
}

impl SignalNaming {
    /// `None` if the mapping names its signal, or its states need none. Only a signal can end its own stop, so a mapping
    /// that cannot say `running`, such as one with a constant state, leaves that to the other mappings.
    pub(super) fn new(
        mapping: &Mapping,
        codes: &Codes,
        templates: &[(Field, Template)],
        references: &[FieldReference],
    ) -> Option<SignalNaming> {
        let template = templates.iter().find(|(field, _)| *field == Field::State);
        let field = match template.map(|(_, template)| template.as_slice()) {
            _ if !mapping.values.0.is_empty() => None,
            Some([TemplatePart::Reference(index)]) => {
                Some(&references[*index]).filter(|field| field.explicit).map(|field| field.names[0].to_lowercase())
            }
            _ => return None,
        };
        let can_end_its_stops = !codes.has_state_codes() || codes.can_say_running() || codes.reports_faults_only();
        let filters = mapping.r#where.iter().map(|(name, codes)| format!("{name}={}", codes.0.join(",")));
        (can_end_its_stops && mapping.state_signal.is_none()).then(|| SignalNaming {
            selection: mapping.path.iter().chain(&mapping.sheet).cloned().chain(filters).collect(),
            reads_own_states: !codes.has_state_codes() && field.as_deref().is_none_or(|name| name == "state"),
            field,
        })
    }

    /// `tag` is the tag or column that holds `state`. `None` for a record that is a state event in all but its layout.
    pub(super) fn name(
        &self,
        topic: Option<&str>,
        tag: Option<&str>,
        state: &Value,
        is_single_value: bool,
    ) -> Option<String> {
        let is_bit = || state.as_text().is_some_and(|text| same_name(&text, "true") || same_name(&text, "false"));
        if self.reads_own_states && tag.is_none() && !is_single_value && !is_bit() {
            return None;
        }
        let topic = topic.filter(|topic| !topic.is_empty()).map(without_message_type);
        let selection = self.selection.iter().map(String::as_str);
        let parts: Vec<_> =
            topic.as_deref().into_iter().chain(selection).chain(tag.or(self.field.as_deref())).collect();
        Some(if parts.is_empty() { "state".to_owned() } else { parts.join(" ") })
    }
}

/// A Sparkplug metric is the same signal in a birth and in a data message.
fn without_message_type(topic: &str) -> String {
    if !topic.starts_with(sparkplug::NAMESPACE) {
        return topic.to_owned();
    }
    let levels = topic.split('/').enumerate().filter(|(index, _)| *index != 2);
    levels.map(|(_, level)| level).collect::<Vec<_>>().join("/")
}
