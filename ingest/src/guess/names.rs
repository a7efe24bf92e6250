//! Which files an entry applies to, and the machine's name where only a file's or a sheet's name gives it.

use std::collections::BTreeSet;

use super::draft::Entry;
use super::table::Table;
use super::vocabulary::{FILE_WORD, PERIOD, STOP_LOG, WORK_LOG};
use super::words::Words;
use super::{Role, Sample};
use crate::Mapping;
use crate::mapping::{MappingUse, Rule};

const SEPARATORS: [char; 5] = ['-', '_', ' ', '.', '/'];
/// The machine of a file whose name says nothing.
pub(super) const UNNAMED: &str = "machine-1";

/// Some of the files of one layout.
pub(super) struct Scope {
    places: String,
    path: Option<String>,
    sheet: Option<String>,
    /// With its comment.
    machine: (String, &'static str),
}

impl Scope {
    pub(super) fn apply(&self, general: &Entry) -> Entry {
        let mut entry = Entry::new(&format!("{}: {}", self.places, general.title));
        self.path.iter().for_each(|path| entry.set("path", path.as_str(), ""));
        self.sheet.iter().for_each(|sheet| entry.set("sheet", sheet.as_str(), ""));
        if !general.names_machine() {
            entry.set("machine", self.machine.0.as_str(), self.machine.1);
        }
        entry.keys.extend(general.keys.iter().cloned());
        entry.doubts.clone_from(&general.doubts);
        entry
    }
}

/// Scopes that together cover `layout`, and none of `others`.
pub(super) fn scopes(table: &Table, layout: &[&Sample], others: &[&Sample]) -> Vec<Scope> {
    let shares_file = |sample: &Sample| others.iter().any(|other| other.path == sample.path);
    let whole = scope(table, layout, others, false);
    let takes_other = |scope: &Scope| {
        let is_taken = |other: &&Sample| scope.path.as_ref().is_none_or(|path| matches(path, &other.path));
        others.iter().any(is_taken)
    };
    if !takes_other(&whole) {
        return vec![whole];
    }
    let by_sheet = is_named_by_sheet(layout);
    let mut scopes: Vec<Scope> = Vec::new();
    for sample in layout {
        let mut single = scope(table, &[sample], others, true);
        single.sheet = sample.sheet.clone().filter(|_| shares_file(sample));
        if by_sheet {
            single.machine = whole.machine.clone();
        }
        if !scopes.iter().any(|known| (&known.path, &known.sheet) == (&single.path, &single.sheet)) {
            scopes.push(single);
        }
    }
    scopes
}

fn is_named_by_sheet(layout: &[&Sample]) -> bool {
    let sheets: BTreeSet<_> = layout.iter().filter_map(|sample| sample.sheet.as_deref()).collect();
    let is_default = |sheet: &str| {
        let name = sheet.trim_end_matches(|character: char| character.is_ascii_digit() || character == ' ');
        ["Sheet", "Tabelle", "Feuil", "Hoja", "Foglio", "Planilha", "Blad", "Arkusz", "Лист"].contains(&name)
    };
    let is_period = |sheet: &str| Words::new(sheet).has(&PERIOD) || sheet.split(SEPARATORS).next().is_some_and(is_date);
    sheets.len() > 1 && !sheets.iter().all(|sheet| is_default(sheet) || is_period(sheet))
}

fn scope(table: &Table, layout: &[&Sample], others: &[&Sample], is_exact: bool) -> Scope {
    // Files of one name are told apart by their folders.
    let has_namesake = |sample: &&Sample| {
        layout.iter().chain(others).any(|other| other.file_name() == sample.file_name() && other.path != sample.path)
    };
    let with_folder = layout.iter().take(10).any(has_namesake);
    let paths = layout.iter().map(|sample| if with_folder { &sample.path } else { sample.file_name() });
    let paths: Vec<_> = paths.collect::<BTreeSet<_>>().into_iter().collect();
    let has_machine = table.column(Role::Machine).is_some() || super::entries::TagSplit::of(table).is_some();
    let by_sheet = is_named_by_sheet(layout);
    let (pattern, machine) = pattern(&paths, !has_machine && !by_sheet);
    let pattern = if is_exact { literal(paths[0]) } else { pattern };
    let needs_path = !paths.contains(&"") && (!others.is_empty() || (machine.contains('{') && !by_sheet));
    let machine = match machine {
        _ if by_sheet => ("{sheet}".to_owned(), "guess: each sheet is named after its machine"),
        name if name.is_empty() => (UNNAMED.to_owned(), "guess: nothing names the machine, so type its name here"),
        // A constant that also names a column is refused, as a mistake.
        name if table.columns.iter().any(|column| column.name.eq_ignore_ascii_case(&name)) => {
            (format!("{name}-1"), "guess, from the file's name")
        }
        name => (name, "guess, from the file's name"),
    };
    let places = match layout.len() {
        1 => layout[0].place(),
        count => format!("{} and {} more", layout[0].place(), count - 1),
    };
    Scope { places, path: needs_path.then_some(pattern), sheet: None, machine }
}

/// A pattern for these paths and for later exports, and the machine's name in terms of its captures.
fn pattern(paths: &[&str], captures: bool) -> (String, String) {
    let stems: Vec<_> = paths.iter().map(|path| path.rsplit_once('.').unwrap_or((path, ""))).collect();
    let extension = match stems[0].1 {
        extension if stems.iter().any(|stem| stem.1 != extension) => ".*".to_owned(),
        "" => String::new(),
        extension => literal(&format!(".{extension}")),
    };
    let parts: Vec<_> = stems.iter().map(|(stem, _)| parts(stem)).collect();
    let separators = |parts: &[(&str, &str)]| parts.iter().map(|(_, after)| (*after).to_owned()).collect::<Vec<_>>();
    if parts.iter().any(|other| separators(other) != separators(&parts[0])) {
        return (format!("{}{extension}", if captures { "{name}" } else { "*" }), "{name}".to_owned());
    }
    let (mut pattern, mut machine, mut in_date) = (String::new(), String::new(), false);
    for (index, (word, separator)) in parts[0].iter().enumerate() {
        let all = || parts.iter().map(|parts| parts[index].0);
        let is_number = |word: &str| word.len() <= 6 && word.bytes().all(|byte| byte.is_ascii_digit());
        in_date = all().all(|word| is_date(word) || Words::new(word).is_only(&PERIOD) || (in_date && is_number(word)));
        let text = match all().all(|other| other == *word) {
            _ if in_date => "*".to_owned(),
            true => literal(word),
            false if captures && machine.contains('{') => format!("{{name{index}}}"),
            false if captures => "{name}".to_owned(),
            false => "*".to_owned(),
        };
        pattern += &format!("{text}{separator}");
        let words = Words::new(word);
        let is_general = [&FILE_WORD, &STOP_LOG, &WORK_LOG].into_iter().any(|general| words.is_only(general));
        if text.contains('{') || !(text.contains('*') || is_general) {
            machine += &format!("{text}{separator}");
        }
    }
    (pattern + &extension, machine.trim_matches(SEPARATORS).to_owned())
}

/// Each word with the separators that follow it.
fn parts(mut stem: &str) -> Vec<(&str, &str)> {
    let mut parts = Vec::new();
    while !stem.is_empty() {
        let (word, rest) = stem.split_at(stem.find(SEPARATORS).unwrap_or(stem.len()));
        stem = rest.trim_start_matches(SEPARATORS);
        parts.push((word, &rest[..rest.len() - stem.len()]));
    }
    parts
}

/// A year, or digits that begin with one.
fn is_date(word: &str) -> bool {
    let year = word.get(..4).and_then(|year| year.parse::<u16>().ok());
    word.bytes().all(|byte| byte.is_ascii_digit() || byte == b'T')
        && year.is_some_and(|year| (2005..2045).contains(&year))
}

/// A pattern cannot hold braces, so a wildcard takes their place.
fn literal(text: &str) -> String {
    let mut pattern = text.replace(['{', '}'], "*");
    while pattern.contains("**") {
        pattern = pattern.replace("**", "*");
    }
    pattern
}

fn matches(pattern: &str, path: &str) -> bool {
    let mapping = Mapping { path: Some(pattern.to_owned()), ..Mapping::default() };
    Rule::new(&mapping, MappingUse::File).is_ok_and(|rule| rule.captures(&format!("/{path}")).is_some())
}
