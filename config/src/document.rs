//! Parses a TOML file, expands its environment variables, and gives errors their line numbers.

use std::path::{Path, PathBuf};

use serde::de::DeserializeOwned;
use toml::Spanned;
use toml::de::{DeTable, DeValue};
use wearline_schemas::SettingError;

use crate::error::ConfigError;
use crate::repair::{self, Failure};

#[derive(Clone, Debug, Default)]
pub(crate) struct Document {
    path: PathBuf,
    text: String,
}

impl Document {
    pub(crate) fn read(path: &Path) -> Result<Document, ConfigError> {
        let bytes = std::fs::read(path)
            .map_err(|error| ConfigError(format!("cannot read the settings {}: {error}", path.display())))?;
        Document::decode(path, &bytes)
    }

    fn decode(path: &Path, bytes: &[u8]) -> Result<Document, ConfigError> {
        // Windows editors save with a byte-order mark, some of them as UTF-16. `decode` follows the mark.
        let encoding = match bytes {
            [1..=255, 0, ..] => encoding_rs::UTF_16LE,
            [0, 1..=255, ..] => encoding_rs::UTF_16BE,
            _ => encoding_rs::UTF_8,
        };
        let (text, _, malformed) = encoding.decode(bytes);
        if malformed {
            let offset = text.find(char::REPLACEMENT_CHARACTER);
            let problem = "the file is not UTF-8; save it as UTF-8, with \"Save as\" and then \"Encoding\"";
            return Err(Document::new(path, text.into_owned()).error_at(offset, problem));
        }
        Ok(Document::new(path, text.into_owned()))
    }

    pub(crate) fn new(path: &Path, text: String) -> Document {
        Document { path: path.to_owned(), text }
    }

    pub(crate) fn read_again(&self) -> Result<Document, ConfigError> {
        let document = Document::read(&self.path)?;
        // It would be valid, and remove every setting.
        if document.text.trim().is_empty() && !self.text.trim().is_empty() {
            return Err(document.error_at(None, "the file is empty, as if it were still being written"));
        }
        Ok(document)
    }

    pub(crate) fn folder(&self) -> &Path {
        self.path.parent().unwrap_or(Path::new(""))
    }

    /// Skips the top-level keys in `ignored`. Errors never quote a value that may be a secret.
    pub(crate) fn parse<T: DeserializeOwned>(&self, ignored: &[&str]) -> Result<T, ConfigError> {
        deserialize(&self.text, ignored).map_err(|failure| {
            let (offset, problem) = repair::explain(&self.text, failure, &|text| deserialize::<T>(text, ignored).err());
            self.error_at(offset, &problem)
        })
    }

    pub(crate) fn text(&self) -> &str {
        &self.text
    }

    /// The rest of the line from the value of a key such as `task[0].every`, as it is written.
    pub(crate) fn written_value(&self, key: &str) -> Option<&str> {
        self.text.get(self.offset_of(key)?..)?.lines().next()
    }

    pub(crate) fn locate_error(&self, error: &SettingError) -> ConfigError {
        self.error_at(self.offset_of(&error.key), &error.to_string())
    }

    /// The file and the line of a key, such as `plant.toml, line 12`.
    pub(crate) fn place_of(&self, key: &str) -> String {
        self.place_at(self.offset_of(key))
    }

    fn error_at(&self, offset: Option<usize>, problem: &str) -> ConfigError {
        ConfigError(format!("{}: {problem}", self.place_at(offset)))
    }

    pub(crate) fn place_at(&self, offset: Option<usize>) -> String {
        let line = offset.map(|offset| 1 + self.text.bytes().take(offset).filter(|byte| *byte == b'\n').count());
        let line = line.map(|line| format!(", line {line}")).unwrap_or_default();
        format!("{}{line}", self.path.display())
    }

    /// The byte offset of a key such as `parameter[2].limit`. For a missing key, that of the nearest table around it.
    fn offset_of(&self, key: &str) -> Option<usize> {
        let root = DeValue::Table(DeTable::parse(&self.text).ok()?.into_inner());
        let (mut value, mut offset) = (&root, None);
        let mut rest = key;
        loop {
            rest = rest.trim_start_matches(['.', '[', ']']);
            // A quoted key may hold dots, so each way to end the next step is tried.
            let ends = rest.match_indices(['.', '[', ']']).map(|(end, _)| end).chain([rest.len()]);
            let step = |end: usize| match value {
                DeValue::Array(items) => Some((items.get(rest[..end].parse::<usize>().ok()?)?, end)),
                DeValue::Table(table) => Some((table.get(&rest[..end])?, end)),
                _ => None,
            };
            let Some((inner, end)) = ends.filter_map(step).next() else { return offset };
            (value, offset, rest) = (inner.get_ref(), Some(inner.span().start), &rest[end..]);
        }
    }
}

fn deserialize<T: DeserializeOwned>(text: &str, ignored: &[&str]) -> Result<T, Failure> {
    let mut root = DeTable::parse(text).map_err(|error| Failure {
        offset: error.span().map(|span| span.start),
        key: None,
        message: error.message().to_owned(),
    })?;
    for key in ignored {
        root.get_mut().remove(*key);
    }
    let mut expanded = Vec::new();
    for (key, value) in root.get_mut().iter_mut() {
        expand(key.get_ref(), value, &mut expanded)?;
    }
    serde_path_to_error::deserialize(toml::de::Deserializer::from(root)).map_err(|error| {
        let mut message = error.inner().message().to_owned();
        for (written, value) in &expanded {
            message = message.replace(&format!("{value:?}"), written);
            message = message.replace(&format!("`{value}`"), &format!("`{written}`"));
        }
        Failure { offset: error.inner().span().map(|span| span.start), key: Some(error.path().to_string()), message }
    })
}

/// Replaces `${NAME}` after parsing, so that quotes or line breaks in a variable cannot change the TOML.
/// `expanded` collects each text as written and its value, so that errors can hide the value.
fn expand(key: &str, value: &mut Spanned<DeValue<'_>>, expanded: &mut Vec<(String, String)>) -> Result<(), Failure> {
    let offset = Some(value.span().start);
    match value.get_mut() {
        DeValue::String(text) if text.contains("${") => {
            let filled = substitute_variables(text, |name| std::env::var(name).ok()).map_err(|message| Failure {
                offset,
                key: Some(key.to_owned()),
                message,
            })?;
            expanded.push((format!("the value of {text:?}"), filled.clone()));
            *text = filled.into();
            Ok(())
        }
        DeValue::Array(items) => items.iter_mut().try_for_each(|item| expand(key, item, expanded)),
        DeValue::Table(table) => table
            .iter_mut()
            .try_for_each(|(inner, value)| expand(&format!("{key}.{}", inner.get_ref()), value, expanded)),
        _ => Ok(()),
    }
}

fn substitute_variables(text: &str, variable: impl Fn(&str) -> Option<String>) -> Result<String, String> {
    let mut filled = String::new();
    let mut rest = text;
    while let Some((before, after)) = rest.split_once("${") {
        filled.push_str(before);
        if before.ends_with('$') {
            filled.push('{');
            rest = after;
            continue;
        }
        let (inside, after) =
            after.split_once('}').ok_or("`${` has no closing `}`; write `$${` for those two signs")?;
        let (name, fallback) = inside.split_once(":-").map_or((inside, None), |(name, text)| (name, Some(text)));
        let value = variable(name).or(fallback.map(str::to_owned));
        filled += &value.ok_or_else(|| {
            format!("the environment variable {name} is not set; set it, or give a default as ${{{name}:-default}}")
        })?;
        rest = after;
    }
    Ok(filled + rest)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn variables_have_defaults_and_an_escape() {
        let variable = |name: &str| (name == "SET").then(|| "a\"${b}".to_owned());
        assert_eq!(
            substitute_variables("x${SET}y${UNSET:-z}$${SET}$share", variable).unwrap(),
            "xa\"${b}yz${SET}$share"
        );
        assert!(substitute_variables("${UNSET}", variable).unwrap_err().contains("UNSET is not set"));
        assert!(substitute_variables("${SET", variable).unwrap_err().contains("closing"));
    }
}
