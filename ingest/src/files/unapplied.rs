//! Finds the `[[file]]` entries that seem to be meant for a table, but do not apply to it.
//!
//! Settings may serve several kinds of file, so most entries that do not apply deserve no notice.

use super::header::Header;
use super::input::InputFile;
use crate::Mapping;
use crate::event::Field;
use crate::mapping::Rule;
use crate::mapping::spelling::{is_misspelling, is_near, nearest};
use crate::value::{same_name, truncate};

type CompiledMapping<'a> = (&'a Mapping, Rule);

/// One message for each such entry. `fitting` and `unfit` are those whose `path` and `sheet` match.
pub(super) fn causes(
    header: &Header,
    fitting: &[&CompiledMapping],
    unfit: &[&CompiledMapping],
    input: &InputFile,
) -> Vec<String> {
    let by_column = unfit.iter().filter_map(|entry| Some((entry.0, missing_column(header, entry, fitting)?)));
    let others = input.other_rules.iter().filter(|_| fitting.is_empty());
    let by_path = others.filter_map(|entry| Some((entry.0, other_path(header, entry, input)?)));
    let message = |(mapping, cause): (&Mapping, String)| {
        let number = 1 + input.mappings.iter().take_while(|other| !std::ptr::eq(*other, mapping)).count();
        let sheet = header.sheet.as_ref().map(|sheet| format!(" to the sheet {sheet:?}")).unwrap_or_default();
        format!("[[file]] number {number} is not applied{sheet}: {cause}")
    };
    by_column.chain(by_path).map(message).collect()
}

fn missing_column(header: &Header, (mapping, rule): &CompiledMapping, fitting: &[&CompiledMapping]) -> Option<String> {
    let (present, missing): (Vec<_>, Vec<_>) = rule.required_columns().partition(|name| header.has(name));
    let first = *missing.first()?;
    let is_free = |name: &&str| {
        !name.is_empty()
            && !present.iter().any(|known| same_name(known, name))
            && !fitting.iter().any(|(_, other)| other.reads_column(&name.to_lowercase()))
    };
    let free = || header.names.iter().map(String::as_str).filter(is_free);
    let is_misspelt = missing.iter().all(|wanted| free().any(|name| is_near(wanted, name)));
    // `*.csv` says nothing about the kind of file.
    let names_file = mapping.path.as_deref().is_some_and(|path| stem(path) != "*");
    let names_table = names_file && (header.sheet.is_none() || mapping.sheet.is_some());
    let is_meant = if fitting.is_empty() {
        let mostly_fits = present.len() > missing.len() && free().any(|name| Field::named(name).is_none());
        names_table || is_misspelt || mostly_fits || (names_file && !present.is_empty())
    } else {
        names_table || (is_misspelt && !present.is_empty())
    };
    is_meant.then(|| {
        let hint = nearest(first, free()).map(|name| format!(", and the nearest is {:?}", truncate(name, 60)));
        format!(
            "there is no column {first:?}{}. Correct the name, or if the entry is for other files, say so with `path` \
             or `sheet`.",
            hint.unwrap_or_default()
        )
    })
}

fn other_path(header: &Header, (mapping, rule): &CompiledMapping, input: &InputFile) -> Option<String> {
    let (path, file) = (mapping.path.as_deref()?, input.place.file_name());
    let has_its_columns = header.fits(rule) && rule.required_columns().any(|name| Field::named(name).is_none());
    (has_its_columns || is_misspelling(stem(path), stem(file))).then(|| {
        format!(
            "its `path` is {path:?}, which does not match {file:?}, and no other entry reads this table. If it is meant \
             for this file, write `path = {file:?}`."
        )
    })
}

/// A file's name with no folder and no extension.
fn stem(path: &str) -> &str {
    let name = path.rsplit('/').next().unwrap_or(path);
    name.rsplit_once('.').map_or(name, |(stem, _)| stem)
}
