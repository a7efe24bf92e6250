//! Divides a settings file into statements, even where it is not valid TOML.

use toml::de::DeTable;

/// A table's header, or a key with its value, which may take several lines.
pub(super) struct Statement<'a> {
    /// Its offset in the file.
    pub start: usize,
    pub text: &'a str,
}

impl<'a> Statement<'a> {
    pub(super) fn is_toml(&self) -> bool {
        DeTable::parse(self.text).is_ok()
    }

    pub(super) fn is_header(&self) -> bool {
        is_header(self.text)
    }

    /// The key, as it is written before `=`.
    pub(super) fn key(&self) -> Option<&'a str> {
        self.text.split_once('=').filter(|_| !self.is_header()).map(|(key, _)| key.trim())
    }

    /// On one line, with no comments.
    pub(super) fn code(&self) -> String {
        self.text.lines().map(|line| split_comment(line).0.trim()).collect::<Vec<_>>().join(" ")
    }
}

fn is_header(line: &str) -> bool {
    let code = split_comment(line).0.trim();
    code.starts_with(['[', '［', '【']) || (code.ends_with(']') && !code.contains(['=', ':', '[', '"']))
}

/// The characters that are outside quotes, with their offsets. An apostrophe within a word opens nothing.
pub(super) fn unquoted(text: &str) -> impl Iterator<Item = (usize, char)> {
    let (mut quote, mut previous) = (None, ' ');
    text.char_indices().filter(move |&(_, character)| {
        let is_escaped = quote == Some('"') && previous == '\\';
        let is_outside = match quote {
            Some(open) => {
                quote = quote.filter(|_| character != open || is_escaped);
                false
            }
            None if character == '"' || (character == '\'' && !previous.is_alphanumeric()) => {
                quote = Some(character);
                false
            }
            None => true,
        };
        previous = if is_escaped { ' ' } else { character };
        is_outside
    })
}

/// The code and the comment of a line. The `#` in `plant/#` is taken as part of a text that lacks its quotes.
pub(super) fn split_comment(line: &str) -> (&str, &str) {
    let begins_comment = |at: usize| {
        let is_apart = line[..at].chars().next_back().is_none_or(|before| " \t\"']}".contains(before));
        is_apart && (line[at..].starts_with('#') || line[at..].starts_with("//"))
    };
    line.split_at(unquoted(line).map(|(at, _)| at).find(|at| begins_comment(*at)).unwrap_or(line.len()))
}

pub(super) fn split(text: &str) -> Vec<Statement<'_>> {
    let mut statements = Vec::new();
    let mut start = 0;
    while let Some(line) = text[start..].split_inclusive('\n').next() {
        let indent = line.len() - line.trim_start_matches([' ', '\t']).len();
        let is_blank = line.trim_ascii().is_empty() || line[indent..].starts_with('#');
        let length = if is_blank || is_header(line) { line.len() } else { length_of_pair(&text[start..], line) };
        if !is_blank {
            let text = text[start + indent..start + length].trim_ascii_end();
            statements.push(Statement { start: start + indent, text });
        }
        start += length;
    }
    statements
}

/// The bytes that belong to the pair whose `first` line begins `text`.
fn length_of_pair(text: &str, first: &str) -> usize {
    let value = first.split_once('=').map_or("", |(_, value)| value.trim_start());
    if let Some(quotes) = ["\"\"\"", "'''"].into_iter().find(|quotes| value.starts_with(quotes)) {
        let inside = first.len() - value.len() + quotes.len();
        let Some(end) = text[inside..].find(quotes).map(|end| inside + end) else { return first.len() };
        return text[end..].find('\n').map_or(text.len(), |line_end| end + line_end + 1);
    }
    let (mut open, mut length) = (Vec::new(), 0);
    for line in text.split_inclusive('\n') {
        let code = split_comment(line).0.trim();
        let is_word =
            |text: &str| !text.is_empty() && text.chars().all(|c| c.is_ascii_alphabetic() || "_.".contains(c));
        let is_next_header = code.starts_with('[') && is_word(code.trim_matches(['[', ']']));
        let is_next_pair =
            open.last() == Some(&'[') && code.split_once('=').is_some_and(|(key, _)| is_word(key.trim()));
        if length > 0 && (is_next_header || is_next_pair) {
            break;
        }
        length += line.len();
        for (_, character) in unquoted(code) {
            match character {
                '[' | '{' => open.push(character),
                ']' | '}' => drop(open.pop()),
                _ => {}
            }
        }
        if open.is_empty() {
            break;
        }
    }
    // The pairs after a brace that is never closed are not meant to be within it.
    if open.contains(&'{') { first.len() } else { length }
}
