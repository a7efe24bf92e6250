//! Decides what each column of a table is for.

use std::collections::HashSet;

use super::codes::{self, ACTIONS, KINDS, MAX_CODES, STATES, known_share};
use super::column::{Column, Content, share, split_unit};
use super::table::Table;
use super::vocabulary::*;
use super::words::{Vocabulary, Words};
use super::{Role, lengths, times};
use crate::event::probe;

/// The roles whose headers are the surest come first, since each column has only one.
pub(super) fn assign(table: &mut Table) {
    times::assign(table);
    table.assign(Role::Machine, machine_by_header);
    if table.column(Role::Time).is_none() {
        times::assign_count(table);
    }
    if lengths::assign_by_machine(table) {
        return;
    }
    assign_meter(table);
    assign_long_readings(table);
    lengths::assign(table);
    assign_codes(table);
    table.assign(Role::Element, element_by_header);
    if table.column(Role::Machine).is_none() {
        assign_machine_by_cells(table);
    }
    if is_log(table) {
        assign_log_texts(table)
    } else {
        assign_signals(table)
    }
    assign_line(table);
}

/// 2 if the header says only this, and 1 if it says more.
fn fit(column: &Column, vocabulary: &Vocabulary) -> u32 {
    u32::from(column.has(vocabulary)) + u32::from(column.words.is_only(vocabulary))
}

/// The score if the condition holds, and otherwise none.
pub(super) fn only_if(condition: bool, score: u32) -> u32 {
    if condition { score } else { 0 }
}

fn machine_by_header(column: &Column) -> u32 {
    let others = [&STATE, &KIND, &REASON, &ELEMENT, &OFFICE, &USAGE, &DURATION, &TIME, &COUNT];
    let is_exact = |vocabulary| column.words.is_only(vocabulary);
    // In "Asset tag", the last word is not the German for "day".
    let is_identifier = is_exact(&MACHINE) && column.has(&FILLER) && !column.has(&STATE) && !column.has(&KIND);
    let says_more = !is_identifier && others.into_iter().any(|other| column.has(other));
    let is_text = matches!(column.content, Content::Text | Content::Span);
    let is_numbered = column.is_whole_numbers()
        && split_unit(column.name).1.is_none()
        && !column.has(&MEASURE)
        && (is_exact(&MACHINE) || (is_exact(&MACHINE_LIKE) && (column.repeats() || column.has(&FILLER))));
    // `Unit` may be that of the reading.
    let is_unit = |cell: &str| {
        let units = "c f k bar mbar pa kpa mpa psi a ma v kv w kw kwh hz rpm mm um g h s db l nm degc";
        cell.contains(['°', '%', '/', 'µ', '℃']) || units.split(' ').any(|unit| unit.eq_ignore_ascii_case(cell))
    };
    let is_units = column.name.to_lowercase().starts_with("unit")
        && column.distinct.iter().all(|cell| is_unit(cell) || cell.len() > 1)
        && column.mostly(is_unit)
        && column.distinct != ["A"];
    let score = match (fit(column, &MACHINE), fit(column, &MACHINE_LIKE)) {
        (0, 0) => 0,
        (2, _) => 8,
        (1, _) => 5,
        (_, like) => 3 * like,
    };
    only_if(score > 0 && !says_more && !is_units && (is_text || is_numbered), score)
}

fn element_by_header(column: &Column) -> u32 {
    let is_name = column.content == Content::Text && !column.has(&STATE) && !column.has(&OFFICE);
    only_if(is_name, fit(column, &ELEMENT))
}

/// For each column, whether it tells apart the rows that have the same time and the same names so far.
fn separating(table: &Table) -> Vec<bool> {
    let keys = [Role::Time, Role::Clock, Role::Count, Role::Machine, Role::Parameter, Role::Element];
    let keys: Vec<_> = keys.into_iter().flat_map(|role| table.all(role)).collect();
    let key = |row: usize| keys.iter().map(|column| column.cells[row]).collect::<Vec<_>>();
    let keys: Vec<_> = (0..table.rows()).map(key).collect();
    let unique_share = |column: Option<&Column>| {
        let mut seen = HashSet::new();
        share(keys.iter().enumerate().map(|(row, key)| seen.insert((key, column.map(|column| column.cells[row])))))
    };
    let has_ties = unique_share(None) < 0.8;
    let separates = |column: &Column| {
        let is_shared = column.repeats() && column.distinct.len() < column.cells.len();
        has_ties && is_shared && column.may_be_names() && unique_share(Some(column)) > 0.95
    };
    table.columns.iter().map(separates).collect()
}

/// The column that tells rows of the same time apart, or else one with short names such as `P-101`.
fn assign_machine_by_cells(table: &mut Table) {
    let mut scores = table.scores(|column| {
        let others = [&REASON, &DESCRIPTION, &KIND, &OFFICE, &MEASURE, &STATE, &ACTION, &VALUE];
        let is_id = column.words.is_only(&FILLER);
        let is_other = others.into_iter().any(|other| column.has(other)) || (column.has(&NOT_A_SIGNAL) && !is_id);
        if is_other || names_parts(column) {
            return 0;
        }
        let is_label = |cell: &str| {
            cell.len() <= 24 && cell.contains(char::is_alphabetic) && (is_id || cell.contains(char::is_numeric))
        };
        let is_shared = 2 * column.distinct.len() <= column.filled().count() || table.sample.is_payload();
        1 + u32::from(column.content == Content::Text && is_shared && column.mostly(is_label))
    });
    for (score, separates) in scores.iter_mut().zip(separating(table)).filter(|(score, _)| **score > 0) {
        *score = *score - 1 + 2 * u32::from(separates);
    }
    table.assign_best(Role::Machine, &scores);
}

/// "Filler" on line 1 and "Filler" on line 2 are two machines.
fn assign_line(table: &mut Table) {
    let Some(machine) = table.column(Role::Machine).filter(|machine| !machine.has(&LINE)) else { return };
    let scores = table.scores(|column| {
        let pairs = || machine.cells.iter().zip(&column.cells).collect::<HashSet<_>>().len();
        let is_complete = !column.cells.contains(&"") && !machine.cells.contains(&"");
        let is_line = column.words.is_only(&LINE) && column.may_be_names() && column.repeats();
        u32::from(is_line && is_complete && 4 * pairs() >= 5 * machine.distinct.len())
    });
    table.assign_best(Role::Machine, &scores);
}

/// Under a header such as `Cause`, "motor" is an element but "motor overload" is not.
fn names_parts(column: &Column) -> bool {
    let is_text = column.has(&REASON) || column.has(&DESCRIPTION) || column.name.is_empty();
    let is_part = |cell: &str| {
        let words = Words::new(&cell.replace(char::is_numeric, ""));
        let is_part = if is_text { words.is_only(&PART) } else { words.has(&PART) && words.is_short() };
        is_part && !words.has(&FAILURE) && !words.has(&MACHINE_LIKE)
    };
    column.content == Content::Text && column.distinct.len() <= MAX_CODES && column.mostly(is_part)
}

fn assign_meter(table: &mut Table) {
    let machine = table.column(Role::Machine);
    let scores = table.scores(|column| {
        let is_named = (column.has(&USAGE) || column.words.is_only(&COUNT)) && !column.has(&DOWNTIME);
        if column.content != Content::Number || !is_named {
            return 0;
        }
        // An export may have its newest row first.
        let rising = column.rising_share(machine);
        let is_steady = rising >= 0.9 || (rising <= 0.1 && column.has(&USAGE));
        let is_large = column.mostly(|cell| probe::number(cell).is_some_and(|number| number > 500.0));
        only_if(is_steady && (column.has(&USAGE) || is_large), 1 + fit(column, &USAGE))
    });
    table.assign_best(Role::Usage, &scores);
}

/// One row for each reading, with the signal's name in a column.
fn assign_long_readings(table: &mut Table) {
    let numbers = table.unused().filter(|column| is_signal(column)).count();
    let value = |column: &Column| match column.words.is_only(&VALUE) {
        true => only_if(column.share(|cell| probe::number(cell).is_some()) > 0.3, 3),
        false => only_if(is_signal(column), u32::from(column.has(&VALUE) || numbers == 1)),
    };
    let has_named_value = table.unused().any(|column| value(column) == 3);
    let parameter = |column: &Column| {
        let is_text = column.content == Content::Text && !column.has(&OFFICE);
        let names_signals = is_text && column.mostly(|cell| Words::new(cell).has(&MEASURE));
        let is_numbered = has_named_value && column.is_whole_numbers() && column.words.is_only(&PARAMETER);
        let is_name = has_named_value && is_text && (column.words.is_only(&FILLER) || column.has(&KIND));
        let by_header =
            only_if((is_text && (has_named_value || column.repeats())) || is_numbered, fit(column, &PARAMETER));
        by_header * 2
            + 3 * u32::from(names_signals && !column.has(&REASON) && !column.has(&DESCRIPTION) && !column.has(&ELEMENT))
            + u32::from(is_name)
    };
    let is_stop_log = table.has_end() || table.unused().any(|column| column.has(&DURATION));
    if (has_named_value || !is_stop_log)
        && table.unused().any(|column| value(column) > 0)
        && table.assign(Role::Parameter, parameter)
    {
        table.assign(Role::Value, value);
    }
    let is_quality = |cell: &str| {
        let cell = cell.to_lowercase();
        ["good", "bad", "uncertain"].iter().any(|word| cell.starts_with(word)) || ["192", "true"].contains(&&*cell)
    };
    table.assign(Role::Quality, |column| {
        only_if(
            column.words.is_only(&QUALITY) || column.has(&STATE),
            u32::from(
                column.share(is_quality) > 0.5 && !column.has(&STATE)
                    || column.mostly(|cell| cell.eq_ignore_ascii_case("good")),
            ),
        )
    });
}

/// The columns of states, kinds of stop and work. Their cells count for more than their headers.
fn assign_codes(table: &mut Table) {
    let is_coded = |column: &Column| column.content == Content::Text && column.distinct.len() <= MAX_CODES;
    let has_span = table.has_end() || table.column(Role::Duration).is_some();
    if !has_span {
        let has_signals = table.unused().filter(|column| is_signal(column)).count() > 1;
        table.assign(Role::State, |column| {
            let runs =
                || column.distinct.iter().any(|cell| codes::meaning(&Words::new(cell), STATES) == Some("running"));
            let by_cells = is_coded(column) && runs() && known_share(column, STATES) >= 0.5;
            let is_run_bit = column.words.is_only(&STATE) && codes::is_yes_or_no(column) && column.has(&RUNNING);
            let is_fault_flag = column.has(&FAILURE)
                && !column.has(&KIND)
                && !column.has(&PLANNED)
                && codes::is_yes_or_no(column)
                && column.distinct.iter().any(|cell| Words::new(cell).has(&NO))
                && has_signals;
            let is_named = column.has(&STATE);
            let is_state = by_cells
                && (is_named
                    || (column.distinct.len() > 1
                        && column.mostly(|cell| !cell.contains(' '))
                        && !column.has(&QUALITY)));
            only_if(is_state || is_run_bit || is_fault_flag || codes::is_alarm_state(column), 1 + u32::from(is_named))
        });
    }
    let is_work_log = table.is_about(&WORK_LOG);
    table.assign(Role::Action, |column| {
        if column.content != Content::Text || column.has(&OFFICE) || column.has(&REASON) || column.has(&ELEMENT) {
            return 0;
        }
        let known = known_share(column, ACTIONS);
        let is_named = column.has(&ACTION) && !(column.has(&KIND) && has_span && !is_work_log);
        let is_work = if is_named { known >= 0.2 } else { known >= 0.5 && (is_work_log || !has_span) };
        let names_replacements = column.share(|cell| Words::new(cell).has(&REPLACE)) > 0.0;
        only_if(is_work, 1 + u32::from(is_named) + 2 * u32::from(names_replacements))
    });
    table.assign(Role::Kind, |column| {
        if column.has(&KIND) && (column.has(&PLANNED) || column.has(&FAILURE)) && codes::is_yes_or_no(column) {
            return 4;
        }
        if !is_coded(column) || column.has(&OFFICE) || column.has(&ELEMENT) || column.has(&DESCRIPTION) {
            return 0;
        }
        let known = known_share(column, KINDS);
        let is_kind = match column.has(&KIND) {
            true => known > 0.0,
            false => known >= 0.6 && !column.has(&REASON) && column.mostly(|cell| Words::new(cell).is_short()),
        };
        only_if(is_kind, 1 + u32::from(column.has(&KIND)) + u32::from(known >= 0.6))
    });
}

pub(super) fn is_signal(column: &Column) -> bool {
    let is_label = column.words.is_only(&NOT_A_SIGNAL)
        || (column.is_whole_numbers() && column.has(&NOT_A_SIGNAL) && !column.has(&MEASURE) && !column.has(&PARAMETER));
    let is_code = column.name.trim() == "#" || (column.words.is_only(&STATE) && column.is_whole_numbers());
    column.content == Content::Number
        && !is_label
        && !is_code
        && !column.has(&OFFICE)
        && !column.has(&LIMIT)
        && (column.has(&MEASURE) || column.has(&VALUE) || !column.counts_up())
}

/// A signal that is surely no code or count.
pub(super) fn is_measurement(column: &Column) -> bool {
    let has_unit = split_unit(column.name).1.is_some();
    let is_length_of_time = column.has(&DURATION) || column.unit_of_time().is_some();
    is_signal(column) && !is_length_of_time && (column.has(&MEASURE) || has_unit || !column.is_whole_numbers())
}

/// Whether each row is a stop or a piece of work, and not a set of readings.
fn is_log(table: &Table) -> bool {
    let has = |role| table.column(role).is_some();
    let measurements = table.unused().filter(|column| is_measurement(column)).count();
    let has_reasons = table.unused().any(|column| column.content == Content::Text && column.has(&REASON));
    let tells_of_events = has(Role::Kind) || has(Role::Action) || has_reasons;
    match has(Role::Value) || has(Role::State) {
        true => false,
        false if table.has_end() || has(Role::Duration) => {
            measurements <= usize::from(table.has_end()) || tells_of_events || table.is_about(&STOP_LOG)
        }
        false if tells_of_events || table.file_name.has(&STOP_LOG) || table.file_name.has(&WORK_LOG) => {
            measurements == 0
        }
        false => !has(Role::Usage) && !table.unused().any(is_signal),
    }
}

fn assign_log_texts(table: &mut Table) {
    table.release(&[Role::Quality]);
    if table.column(Role::Element).is_none() {
        table.assign(Role::Element, |column| u32::from(names_parts(column)));
    }
    table.assign(Role::Reason, reason_score);
    if table.column(Role::Element).is_none() && !table.sample.has_header() {
        let is_name =
            |column: &Column| column.content == Content::Text && (2..=MAX_CODES).contains(&column.distinct.len());
        table.assign(Role::Element, |column| u32::from(is_name(column) && column.repeats()));
    }
}

fn reason_score(column: &Column) -> u32 {
    let is_text = column.content == Content::Text;
    let is_prose = is_text && column.share(|cell| cell.contains(' ')) > 0.5;
    let varies = column.distinct.len() > 1 || column.cells.len() < 20;
    match (fit(column, &REASON), column.has(&DESCRIPTION)) {
        _ if column.has(&OFFICE) || column.has(&MACHINE) && !column.has(&REASON) || !column.may_be_names() => 0,
        (fit @ 1.., _) if is_text => 6 + fit + u32::from(is_prose),
        (_, true) if is_text && varies => 5,
        (1.., _) => 4,
        _ if column.name.trim().eq_ignore_ascii_case("code") => 3,
        _ if is_text && column.has(&KIND) => 2,
        _ => u32::from(is_prose),
    }
}

fn assign_signals(table: &mut Table) {
    table.release(&[Role::End, Role::EndClock, Role::Duration, Role::DurationMinutes, Role::Kind, Role::Action]);
    if table.column(Role::State).is_some() {
        table.assign(Role::Reason, |column| only_if(column.has(&REASON), reason_score(column)));
    }
    if table.column(Role::Element).is_none() {
        let mut scores = table.scores(|column| {
            u32::from(column.content == Content::Text && !column.has(&OFFICE) && !column.has(&NOT_A_SIGNAL))
        });
        scores.iter_mut().zip(separating(table)).for_each(|(score, separates)| *score *= u32::from(separates));
        table.assign_best(Role::Element, &scores);
    }
    if table.column(Role::Value).is_none() {
        let has_header = table.sample.has_header();
        for (column, role) in table.columns.iter().zip(&mut table.roles) {
            if *role == Role::Unused && is_signal(column) && !(has_header && column.name.trim().is_empty()) {
                *role = Role::Signal;
            }
        }
    }
}
