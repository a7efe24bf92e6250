//! Translates a plant's words for kinds of stop, states and work into Wearline's.

use serde_json::{Map, Value};

use super::column::{Column, share};
use super::vocabulary::*;
use super::words::{Vocabulary, Words};

/// A column with more different cells is free text, of which only some are listed.
pub(super) const MAX_CODES: usize = 40;
/// Only so many different cells are looked at.
const MAX_SEARCHED: usize = 1_000;

/// Vocabularies with Wearline's word for each. The first that fits applies: "unplanned maintenance" is a failure.
pub(super) type Meanings = [(&'static Vocabulary, &'static str)];

pub(super) static KINDS: &Meanings = &[
    (&FAILURE, "failure"),
    (&PLANNED, "planned"),
    (&IDLE, "idle"),
    (&OFF, "idle"),
    (&RUNNING, "ignore"),
    (&WARNING, "ignore"),
];
pub(super) static STATES: &Meanings = &[
    (&FAILURE, "fault"),
    (&DOWN, "fault"),
    (&PLANNED, "planned"),
    (&IDLE, "idle"),
    (&OFF, "off"),
    (&RUNNING, "running"),
];
pub(super) static ACTIONS: &Meanings = &[
    (&OVERHAUL, "overhaul"),
    (&CALIBRATE, "calibrate"),
    (&REPLACE, "replace"),
    (&REPAIR, "repair"),
    (&INSPECT, "inspect"),
    (&SERVICE, "service"),
];

pub(super) fn meaning(words: &Words, meanings: &Meanings) -> Option<&'static str> {
    meanings.iter().find(|(vocabulary, _)| words.has(vocabulary)).map(|(_, word)| *word)
}

/// The share of a column's different cells that have a meaning.
pub(super) fn known_share(column: &Column, meanings: &Meanings) -> f64 {
    share(column.distinct.iter().take(MAX_CODES).map(|cell| meaning(&Words::new(cell), meanings).is_some()))
}

pub(super) fn is_yes_or_no(column: &Column) -> bool {
    let is_answer =
        |cell: &&str| !cell.contains(' ') && [&YES, &NO].into_iter().any(|answer| Words::new(cell).is_only(answer));
    (1..=4).contains(&column.distinct.len()) && column.distinct.iter().all(is_answer)
}

/// A table for `kinds`, `states` or `actions`. `"*"` stands for the cells that are not listed.
fn table(column: &Column, other: &str, translate: impl Fn(&Words) -> Option<&'static str>) -> Map<String, Value> {
    let is_short = column.distinct.len() <= MAX_CODES;
    let pairs = column.distinct.iter().take(MAX_SEARCHED).filter_map(|cell| {
        let word = translate(&Words::new(cell)).unwrap_or(other);
        (is_short || word != other).then(|| (cell.to_lowercase(), Value::from(word)))
    });
    pairs.take(2 * MAX_CODES).chain([("*".to_owned(), other.into())]).collect()
}

/// A column of reasons names only the exceptions, so its other cells are failures. `None` if it has no exception.
pub(super) fn kinds(column: &Column, is_reason: bool) -> Option<Map<String, Value>> {
    let kinds = if is_yes_or_no(column) && (!is_reason || column.has(&FAILURE)) {
        let (yes, no) = if column.has(&FAILURE) { ("failure", "planned") } else { ("planned", "failure") };
        table(column, no, |cell| cell.has(&YES).then_some(yes))
    } else if is_reason {
        // "Motor stopped" and "belt running hot" are failures all the same.
        let is_waiting =
            |cell: &Words| cell.has(&IDLE) && !cell.has(&STOP_LOG) && !cell.has(&PART) && !cell.has(&START);
        let mut kinds = table(column, "failure", |cell| match meaning(cell, KINDS)? {
            _ if !cell.is_short() => None,
            "planned" => Some("planned"),
            "idle" if is_waiting(cell) => Some("idle"),
            _ => None,
        });
        kinds.retain(|code, kind| code == "*" || kind != "failure");
        kinds
    } else {
        // Where the plant has a word for a failure, its other words are something else.
        let names_failures = column.distinct.iter().take(MAX_CODES).any(|cell| {
            let words = Words::new(cell);
            words.has(&FAILURE) && (words.has(&STOP_LOG) || words.has(&REASON))
        });
        table(column, if names_failures { "idle" } else { "failure" }, |cell| meaning(cell, KINDS))
    };
    let has_exceptions = kinds.iter().any(|(code, kind)| code != "*" && kind != "failure");
    (has_exceptions || !is_reason).then_some(kinds)
}

/// Whether it says that an alarm came or went.
pub(super) fn is_alarm_state(column: &Column) -> bool {
    let has = |vocabulary| column.distinct.iter().any(|cell| Words::new(cell).is_only(vocabulary));
    column.distinct.len() <= 4 && has(&RAISED) && has(&CLEARED)
}

pub(super) fn states(column: &Column) -> Map<String, Value> {
    if is_alarm_state(column) {
        let state = |cell: &Words| cell.has(&CLEARED).then_some("running").or(cell.has(&RAISED).then_some("fault"));
        return table(column, "ignore", state);
    }
    if !is_yes_or_no(column) {
        let mut states = table(column, "idle", |cell| meaning(cell, STATES));
        // A short sample may show no fault, which must not count as idle when it comes.
        if !states.values().any(|state| state == "fault") {
            states.extend(
                ["*fault*", "*error*", "*fail*", "*alarm*", "down"].map(|code| (code.to_owned(), "fault".into())),
            );
        }
        return states;
    }
    let (yes, no) = if column.has(&FAILURE) { ("fault", "running") } else { ("running", "idle") };
    let mut states = table(column, no, |cell| cell.has(&YES).then_some(yes));
    // The first rows of a long file may have only one of the two.
    states.extend(["1", "true"].map(|code| (code.to_owned(), yes.into())));
    states
}

/// In a column of work, a cell such as `failure` that says that the machine stopped, and names no work.
fn is_failure(cell: &Words) -> bool {
    cell.has(&FAILURE) && cell.has(&STOP_LOG) && cell.is_short() && meaning(cell, ACTIONS).is_none()
}

/// `kinds` for a column of work that also lists failures.
pub(super) fn failures_among_actions(column: &Column) -> Option<Map<String, Value>> {
    let kinds = table(column, "ignore", |cell| is_failure(cell).then_some("failure"));
    kinds.values().any(|kind| kind == "failure").then_some(kinds)
}

/// Whether its cells are Wearline's own words already. Then any other word is better rejected than guessed.
pub(super) fn is_among(column: &Column, words: &[&str]) -> bool {
    column.distinct.iter().all(|cell| words.iter().any(|word| word.eq_ignore_ascii_case(cell)))
}

pub(super) fn actions(column: &Column, other: &str) -> Map<String, Value> {
    table(column, other, |cell| meaning(cell, ACTIONS).or(is_failure(cell).then_some("ignore")))
}
