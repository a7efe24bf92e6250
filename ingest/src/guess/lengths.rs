//! Finds the columns that say how long each stop lasted, and compares them with its start and end.

use wearline_schemas::Span;

use super::column::{Column, Content, split_unit};
use super::roles::{is_measurement, is_signal, only_if};
use super::table::Table;
use super::vocabulary::*;
use super::words::Words;
use super::{Role, times};
use crate::event::probe;

const SECOND: Span = Span::from_seconds(1);
const ONE_MINUTE: Span = Span::from_minutes(1);
const ONE_HOUR: Span = Span::from_minutes(60);

pub(super) fn assign(table: &mut Table) {
    if table.column(Role::Value).is_some() || table.column(Role::Count).is_some() {
        return;
    }
    let has_measurements = table.unused().any(is_measurement);
    let is_about_stops = table.is_about(&STOP_LOG) || table.is_about(&REASON);
    let lacks_clocks = !table.has_end() && table.column(Role::Clock).is_none();
    table.assign(Role::Duration, |column| {
        let has_unit = column.unit_of_time().is_some();
        let has_other_unit = column.has(&MEASURE)
            || (split_unit(column.name).1.is_some() && !has_unit && column.content == Content::Number);
        let is_named = column.has(&DURATION)
            || (probe::is_duration_column(column.name) && (!has_unit || column.has(&DOWN) || column.has(&STOP_LOG)));
        let is_likely =
            (is_about_stops && (has_unit || column.has(&TIME))) || (has_unit && column.words.is_only(&COUNT));
        match column.content {
            _ if column.has(&OFFICE) || (column.has(&RUNNING) && !column.has(&DOWNTIME)) || has_other_unit => 0,
            Content::Number | Content::Span | Content::Clock if is_named => {
                3 + u32::from(column.has(&STOP_LOG)) + u32::from(has_unit)
            }
            // A row that is rejected is noticed, but a log that has lost all its downtime is not.
            Content::Text if is_named && may_hold_lengths(column) => 3,
            _ if has_measurements && !column.has(&STOP_LOG) => 0,
            Content::Text => u32::from(is_likely && may_hold_lengths(column) && column.share(is_readable) >= 0.3),
            Content::Number => only_if(is_likely, 1 + u32::from(column.has(&STOP_LOG))),
            Content::Span => 1,
            Content::Range => u32::from(lacks_clocks && is_period_of_stop(column)),
            _ => 0,
        }
    });
    assign_minutes(table);
}

pub(super) fn is_readable(cell: &str) -> bool {
    probe::number(cell).is_some() || probe::duration(cell).is_some()
}

/// `Downtime` may also stand over words such as `yes`, and `Downtime code` over `E12`.
fn may_hold_lengths(column: &Column) -> bool {
    let says_more = [&REASON, &KIND, &DESCRIPTION, &NOT_A_SIGNAL].into_iter().any(|other| column.has(other));
    let has_figures = column.share(|cell| is_readable(cell) || cell.contains(char::is_numeric)) >= 0.3;
    has_figures && (!says_more || column.words.is_only(&DURATION) || column.share(is_readable) >= 0.3)
}

/// Whether its cells are like `08:00-08:30`, and are not the hours of a shift.
pub(super) fn is_period_of_stop(column: &Column) -> bool {
    column.content == Content::Range && !column.has(&NOT_A_SIGNAL)
}

/// `Downtime hours` beside `Downtime minutes` is one length.
fn assign_minutes(table: &mut Table) {
    let Some(found) = table.indexes(Role::Duration).next() else { return };
    let subject = |column: &Column| {
        let words = column.name.split(|letter: char| !letter.is_alphanumeric());
        words.filter(|word| probe::duration_unit(word).is_none()).collect::<String>().to_lowercase()
    };
    let is_pair = |first: &usize| {
        let Some([hours, minutes]) = table.columns.get(*first..first + 2) else { return false };
        let counts = |column: &Column, unit| column.is_whole_numbers() && column.unit_of_time() == Some(unit);
        table.roles[*first..first + 2].contains(&Role::Unused)
            && counts(hours, ONE_HOUR)
            && counts(minutes, ONE_MINUTE)
            && subject(hours) == subject(minutes)
            && minutes.filled().filter_map(probe::number).all(|count| count < 60.0)
    };
    if let Some(first) = [Some(found), found.checked_sub(1)].into_iter().flatten().find(is_pair) {
        (table.roles[first], table.roles[first + 1]) = (Role::Duration, Role::DurationMinutes);
    }
}

/// Under a title such as "Downtime in minutes", a row for each day and a column for each machine.
pub(super) fn assign_by_machine(table: &mut Table) -> bool {
    let is_titled = Words::new(&table.sample.title).has(&DOWNTIME) || table.file_name.has(&DOWNTIME);
    let is_plain = table.roles.iter().all(|role| [Role::Unused, Role::Time].contains(role));
    if !is_titled || !is_plain || table.column(Role::Time).is_none() || table.sample.header_row.is_none() {
        return false;
    }
    let scores = table.scores(|column| {
        let holds_lengths = is_signal(column) || matches!(column.content, Content::Span | Content::Empty);
        let is_other = column.name.trim().is_empty()
            // `M2` is a machine, not minutes.
            || (column.unit_of_time().is_some() && !column.name.contains(char::is_numeric))
            || [&TOTAL, &DURATION, &REASON, &DESCRIPTION, &OFFICE].into_iter().any(|other| column.has(other));
        let is_named = column.has(&MACHINE) || column.has(&MACHINE_LIKE);
        let is_machine = is_named || column.name.contains(char::is_numeric);
        only_if(holds_lengths && !is_other && (is_named || !column.has(&MEASURE)), 1 + u32::from(is_machine))
    });
    let count = |least| scores.iter().filter(|score| **score >= least).count();
    let has_length = table.unused().any(|column| column.has(&DURATION) && !column.has(&TOTAL));
    if has_length || count(1) < 2 || (2 * count(2) < count(1) && unit_in_title(table).is_none()) {
        return false;
    }
    let roles = table.roles.iter_mut().zip(scores).filter(|(_, score)| *score > 0);
    roles.for_each(|(role, _)| *role = Role::MachineDowntime);
    true
}

pub(super) fn unit_in_title(table: &Table) -> Option<Span> {
    let Some(sheet) = &table.sample.sheet else { return probe::duration_unit(&table.sample.title) };
    probe::duration_unit(&table.sample.title).or_else(|| probe::duration_unit(sheet))
}

/// Whether the durations differ from the time between start and end. `None` if no row can be compared.
pub(super) fn disagrees(table: &Table) -> Option<bool> {
    let column = table.column(Role::Duration)?;
    let gaps = times::gaps(table);
    let minutes = |row: usize| table.column(Role::DurationMinutes).and_then(|it| probe::number(it.cells[row]));
    let differs = |unit: Span| {
        let unit = unit.micros() as f64 / 1e6;
        let rows = column.cells.iter().zip(&gaps).enumerate().filter_map(|(row, (cell, gap))| {
            let written = probe::duration(cell).map(|length| length.micros() as f64 / 1e6);
            let length = probe::number(cell).map(|count| count * unit).or(written)?;
            // People round to the minute, or to a tenth of an hour.
            Some((length + 60.0 * minutes(row).unwrap_or(0.0) - (*gap)? as f64).abs() > f64::max(90.0, unit / 20.0))
        });
        rows.reduce(|one, other| one || other)
    };
    match column.unit_of_time() {
        Some(unit) => differs(unit),
        None => [SECOND, ONE_MINUTE, ONE_HOUR, Span::from_days(1)].into_iter().filter_map(differs).min(),
    }
}

/// Whether to trust the durations more than the ends. A work order stays open for longer than the machine stands, and
/// two times of day cannot show more than a day.
pub(super) fn outranks_end(table: &Table) -> bool {
    let Some(column) = table.column(Role::Duration) else { return false };
    let is_downtime = column.has(&DOWNTIME) || column.has(&DOWN);
    let ends = table.column(Role::EndClock).or(table.column(Role::End)).map_or(0, |end| end.filled().count());
    let is_kept_up = 2 * column.filled().count() >= ends && column.content != Content::Text;
    is_kept_up
        && match disagrees(table) {
            Some(differs) => differs && (is_downtime || (table.column(Role::End).is_none() && column.has(&DURATION))),
            None => is_downtime && column.unit_of_time().is_some() && column.filled().count() >= ends,
        }
}
