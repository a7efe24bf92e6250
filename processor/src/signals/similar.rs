//! Names that are probably one machine or one element, written in two ways, and names that stand for an empty cell.

use std::collections::BTreeMap;

use wearline_schemas::{Notice, is_placeholder};

use super::spelling::Spelling;

pub(crate) const SIMILAR_NAMES: &str = "similar_names";
const MAX_NOTICES: usize = 20;

/// Notices about the machines' names that differ only in case, spacing or leading zeros, or that are like `NULL`.
pub fn similar_machines(names: &[String]) -> Vec<Notice> {
    let placeholders = names.iter().filter(|name| is_placeholder(name)).map(|name| {
        format!(
            "{name:?} is read as the name of a machine, but it probably stands for an empty cell. Fill in the machine in \
             those rows, or leave them out with `unless` in a [[file]]."
        )
    });
    let alike = groups(names.iter().map(String::as_str)).map(|group| {
        let (name, aliases) = (group[0], &group[1..]);
        format!(
            "{} differ only in case, spacing or zeros, and count as separate machines. If they are one, correct the \
             names, or add a [[machine]] with `name = {}` and `aliases = [{}]`.",
            quoted(&group).join(" and "),
            quoted(&[name])[0],
            quoted(aliases).join(", ")
        )
    });
    placeholders.chain(alike).take(MAX_NOTICES).map(|message| Notice::new(SIMILAR_NAMES, message)).collect()
}

/// The same for a machine's elements, each with the element that it concerns.
pub(crate) fn similar_elements<'a>(
    names: impl Iterator<Item = &'a str> + Clone,
) -> impl Iterator<Item = (Option<String>, String)> {
    let placeholders = names.clone().filter(|name| is_placeholder(name)).map(|name| {
        let message = format!(
            "{name:?} is read as the name of an element, but it probably stands for an empty cell. Give the element's \
             name, or leave the field empty."
        );
        (Some(name.to_owned()), message)
    });
    let alike = groups(names).map(|group| {
        let message = format!(
            "{} differ only in case, spacing or zeros, and count as separate elements. If they are one, write its name \
             in the same way everywhere.",
            quoted(&group).join(" and ")
        );
        (Some(group[0].to_owned()), message)
    });
    placeholders.chain(alike)
}

/// A quick test of whether a new name may be like another, so that a machine with many elements stays cheap.
pub(crate) fn may_be_similar(one: &str, other: &str) -> bool {
    let letters = |name| {
        let plain = str::chars(name).map(narrow).filter(|each| each.is_alphanumeric() && *each != '0');
        plain.flat_map(char::to_lowercase)
    };
    letters(one).eq(letters(other))
}

fn groups<'a>(names: impl Iterator<Item = &'a str>) -> impl Iterator<Item = Vec<&'a str>> {
    let mut by_key = BTreeMap::<_, Vec<_>>::new();
    for name in names.filter(|name| !is_placeholder(name)) {
        let plain: String = name.chars().map(narrow).collect();
        by_key.entry(Spelling::new(&plain).without_style()).or_default().push(name);
    }
    by_key.into_values().filter(|group| group.len() > 1)
}

/// Turns a full-width letter or digit into ASCII.
fn narrow(character: char) -> char {
    match character {
        '！'..='～' => char::from((character as u32 - 0xFEE0) as u8),
        '\u{feff}' | '\u{ad}' | '\u{200c}'..='\u{200f}' => ' ',
        other => other,
    }
}

/// As TOML strings, with the characters that cannot be seen spelt out.
fn quoted(names: &[&str]) -> Vec<String> {
    let visible = |character: char| match character {
        '"' | '\\' => format!("\\{character}"),
        ' ' => ' '.to_string(),
        _ if character.is_whitespace()
            || character.is_control()
            || narrow(character) == ' '
            || character == '\u{200b}' =>
        {
            format!("\\u{:04X}", character as u32)
        }
        _ => character.to_string(),
    };
    names.iter().map(|name| format!("\"{}\"", name.chars().map(visible).collect::<String>())).collect()
}
