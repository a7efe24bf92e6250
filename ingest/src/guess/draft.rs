//! The guessed settings, and their text as TOML.

use std::fmt::Write;

use serde_json::Value;
use wearline_common::printable;

use super::column::{Column, split_unit};
use super::entries::TagSplit;
use super::table::Table;
use super::vocabulary::LIMIT;
use super::{Role, Sample, notation};
use crate::Mapping;
use crate::event::probe;

/// The signals beyond these share one `[[parameter]]`.
const MAX_PARAMETERS: usize = 30;
const LINE_WIDTH: usize = 100;

/// Settings that were guessed.
#[derive(Clone, Debug, Default)]
pub struct Draft {
    /// One for each `[[file]]`.
    pub entries: Vec<Entry>,
    /// One for each `[[source.mapping]]`.
    pub source_entries: Vec<Entry>,
    /// The path of each payload, with a topic on which the draft reads it.
    pub example_topics: Vec<(String, &'static str)>,
    /// The names of the parameters that were found.
    pub signals: Vec<String>,
    /// The samples for which there is no guess, each with the reason.
    pub problems: Vec<String>,
    pub(super) notes: Vec<String>,
    /// The signals that have a limit in the data.
    limits: Vec<(String, f64)>,
    /// The data may name more signals than the samples show.
    pub(super) has_other_signals: bool,
}

/// One mapping.
#[derive(Clone, Debug)]
pub struct Entry {
    /// What it reads, such as `stops.csv: stops`.
    pub title: String,
    /// In the order in which they are written.
    pub keys: Vec<Key>,
    /// What the keys may get wrong, each with its cure.
    pub doubts: Vec<String>,
}

/// One line of a mapping.
#[derive(Clone, Debug, PartialEq)]
pub struct Key {
    /// As in the settings.
    pub name: &'static str,
    /// Text, a whole number, a list of texts or a table of texts.
    pub value: Value,
    /// Why it has this value. It begins with `guess` if the user should check it, and may be empty.
    pub comment: String,
}

impl Entry {
    pub(super) fn new(title: &str) -> Entry {
        Entry { title: title.to_owned(), keys: Vec::new(), doubts: Vec::new() }
    }

    /// The value of a key, if it is set.
    pub fn get(&self, name: &str) -> Option<&Value> {
        self.keys.iter().find(|key| key.name == name).map(|key| &key.value)
    }

    /// Replaces a key, or adds it at the end.
    pub fn set(&mut self, name: &'static str, value: impl Into<Value>, comment: &str) {
        let key = Key { name, value: value.into(), comment: comment.to_owned() };
        match self.keys.iter_mut().find(|known| known.name == name) {
            Some(known) => *known = key,
            None => self.keys.push(key),
        }
    }

    /// The mapping that its text in the settings would give.
    pub fn mapping(&self) -> Result<Mapping, String> {
        let keys = self.keys.iter().map(|key| (key.name.to_owned(), key.value.clone()));
        serde_json::from_value(Value::Object(keys.collect())).map_err(|error| error.to_string())
    }

    pub(super) fn names_machine(&self) -> bool {
        self.get("machine").or(self.get("tag")).is_some()
    }

    fn write(&self, header: &str, text: &mut String) {
        let _ = writeln!(text, "\n# {}\n{header}", printable(&self.title));
        for Key { name, value, comment } in &self.keys {
            let (line, comment) = (pair(name, value), printable(comment));
            let _ = match comment.as_str() {
                "" => writeln!(text, "{line}"),
                _ if line.len() + comment.len() > LINE_WIDTH || line.contains('\n') => {
                    writeln!(text, "# {comment}\n{line}")
                }
                _ => writeln!(text, "{line}  # {comment}"),
            };
        }
        for doubt in &self.doubts {
            let _ = writeln!(text, "# guess: {}", printable(doubt));
        }
    }
}

impl Draft {
    /// The `[[file]]` entries as mappings. One that [`Entry::set`] has made invalid is left out.
    pub fn mappings(&self) -> Vec<Mapping> {
        self.entries.iter().filter_map(|entry| entry.mapping().ok()).collect()
    }

    /// Whether there is a guess for this sample, or it needs none.
    pub fn covers(&self, sample: &Sample) -> bool {
        let prefix = format!("{}: ", sample.place());
        !self.problems.iter().any(|problem| problem.starts_with(&prefix))
    }

    pub(super) fn add_signals(&mut self, table: &Table) {
        let (split, names) = (TagSplit::of(table), notation::column_names(table));
        let parameters = table.column(Role::Parameter);
        let wide = table.indexes(Role::Signal).map(|index| names[index].trim());
        let long = parameters.into_iter().flat_map(|column| column.distinct.iter().copied());
        self.has_other_signals |= table.column(Role::Value).is_some();
        for name in wide.chain(long) {
            let signal = split.as_ref().and_then(|split| split.apply(name)).map_or(name, |(_, signal)| signal);
            if self.signals.len() >= MAX_PARAMETERS {
                self.has_other_signals = true;
            } else if !self.signals.iter().any(|known| known == signal) {
                self.signals.push(signal.to_owned());
                self.limits.extend(limit(table, name).map(|limit| (signal.to_owned(), limit)));
            }
        }
    }

    /// The whole settings file.
    pub fn to_toml(&self) -> String {
        let mut text = String::from(
            "# A draft of the settings, made by `wearline init`. Check each line whose comment says \"guess\".\n\n\
             timezone = \"UTC\"  # guess: give the plant's zone, such as \"Europe/Berlin\", for times with no offset\n",
        );
        for note in self.notes.iter().chain(&self.problems) {
            let _ = writeln!(text, "\n# {}", printable(note));
        }
        self.entries.iter().for_each(|entry| entry.write("[[file]]", &mut text));
        if !self.example_topics.is_empty() {
            self.write_source(&mut text);
        }
        self.write_parameters(&mut text);
        text
    }

    fn write_source(&self, text: &mut String) {
        *text += "\n# To see what a payload becomes:\n";
        for (path, topic) in &self.example_topics {
            let name = printable(path.rsplit('/').next().filter(|name| !name.is_empty()).unwrap_or("-"));
            let _ = writeln!(text, "#   wearline check --config wearline.toml --sample {name} --topic {topic}");
        }
        let has_sparkplug = self.example_topics.iter().any(|(_, topic)| topic.starts_with(crate::sparkplug::NAMESPACE));
        let has_other = self.example_topics.iter().any(|(_, topic)| !topic.starts_with(crate::sparkplug::NAMESPACE));
        let topics = [has_sparkplug.then_some("spBv1.0/#"), has_other.then_some("#")].into_iter().flatten();
        let _ = writeln!(
            text,
            "[[source]]\nkind = \"mqtt\"\nurl = \"mqtt://127.0.0.1:1883\"  # guess: give your broker's address\n\
             topics = {}  # guess: list only the topics that carry these payloads",
            toml(&topics.collect())
        );
        self.source_entries.iter().for_each(|entry| entry.write("[[source.mapping]]", text));
    }

    fn write_parameters(&self, text: &mut String) {
        if self.signals.is_empty() && !self.has_other_signals {
            return;
        }
        *text += "\n# With `anomaly`, Wearline learns what is normal for a signal, and raises an alert when it changes.\n\
                  # For a maintenance date too, add the signal's levels below its name, with your own numbers:\n\
                  #   nominal = 2.0      # the value when new\n\
                  #   maintain_at = 7.1  # the value at which work is due\n\
                  #   limit = 11.0       # the value at which it fails\n";
        for signal in &self.signals {
            let _ = writeln!(text, "\n[[parameter]]\nname = {}", quoted(signal));
            if let (_, Some(unit)) = split_unit(signal) {
                let _ = writeln!(text, "unit = {}", quoted(unit));
            }
            let _ = match self.limits.iter().find(|(name, _)| name == signal) {
                Some((_, limit)) => writeln!(text, "limit = {limit:?}  # guess, from a column of the file"),
                None => writeln!(text, "anomaly = true"),
            };
        }
        if self.has_other_signals {
            *text += "\n# Every signal that no entry above names. Keep this one last.\n\
                      [[parameter]]\nname = \"*\"\nanomaly = true\n";
        }
    }
}

/// The one number that a column such as `Limit` or `Vibration limit` has for this signal.
fn limit(table: &Table, signal: &str) -> Option<f64> {
    let parameters = table.column(Role::Parameter);
    let is_alone = parameters.is_some() || table.all(Role::Signal).count() == 1;
    let stem = split_unit(signal).0.to_lowercase();
    let is_its = |column: &&Column| {
        column.has(&LIMIT) && ((is_alone && column.words.is_only(&LIMIT)) || column.name.to_lowercase().contains(&stem))
    };
    let mut columns = table.unused().filter(is_its);
    let column = columns.next().filter(|_| columns.next().is_none())?;
    let rows = (0..table.rows()).filter(|row| parameters.is_none_or(|names| names.cells[*row] == signal));
    let mut numbers = rows.filter_map(|row| probe::number(column.cells[row]));
    numbers.next().filter(|first| numbers.all(|other| other == *first))
}

/// A long table takes a line for each code, in the form that every version of TOML accepts.
fn pair(name: &str, value: &Value) -> String {
    let Value::Object(codes) = value else { return format!("{name} = {}", toml(value)) };
    let (other, listed): (Vec<_>, Vec<_>) = codes.iter().partition(|(code, _)| *code == "*");
    let pairs = listed.into_iter().chain(other).map(|(code, word)| format!("{} = {}", escaped(code), toml(word)));
    let pairs: Vec<_> = pairs.collect();
    match format!("{name} = {{ {} }}", pairs.join(", ")) {
        line if line.len() <= LINE_WIDTH => line,
        _ => format!("{name}.{}", pairs.join(&format!("\n{name}."))),
    }
}

fn toml(value: &Value) -> String {
    let items: Vec<_> = match value {
        Value::String(text) => return quoted(text),
        Value::Array(items) => items.iter().map(toml).collect(),
        other => return other.to_string(),
    };
    match items.join(", ") {
        line if line.len() <= LINE_WIDTH => format!("[{line}]"),
        _ => format!("[\n    {},\n]", items.join(",\n    ")),
    }
}

/// In a value, `${` would read the environment.
fn quoted(text: &str) -> String {
    escaped(&text.replace("${", "$${"))
}

fn escaped(text: &str) -> String {
    let escape = |character: char| match character {
        '"' | '\\' => format!("\\{character}"),
        '\n' => "\\n".to_owned(),
        _ if character.is_control() => format!("\\u{:04X}", u32::from(character)),
        _ => character.to_string(),
    };
    format!("\"{}\"", text.chars().map(escape).collect::<String>())
}
