//! Finds the columns of a table's times, and the order in which its dates are written.

use jiff::civil::Date;

use super::Role;
use super::column::{Column, Content, share};
use super::table::Table;
use super::vocabulary::*;
use super::words::Vocabulary;
use crate::event::probe;

/// The columns of a time that is written in parts.
pub(super) static PARTS: [&Vocabulary; 5] = [&YEAR, &MONTH, &DAY, &HOUR, &MINUTE];

/// "Stop time" is an end beside "Start time", but the start beside "Restart time".
fn is_end(column: &Column) -> bool {
    column.has(&END) && !(column.has(&START) && column.has(&STOP_LOG)) && !column.words.is_only(&START)
}

fn start_score(column: &Column) -> u32 {
    // An export may repeat the range of its query in every row.
    let is_constant = column.content == Content::Instant && column.distinct.len() == 1 && column.cells.len() > 1;
    match (column.has(&BOOKKEEPING), is_end(column)) {
        (true, _) => 1 + u32::from(!is_end(column)),
        (false, false) if is_constant => 4,
        (false, true) if is_constant => 1,
        (false, true) => 3 + u32::from(column.has(&STOP_LOG)),
        (false, false) => {
            let is_named = column.has(&TIME) || column.has(&START);
            5 + 2 * (u32::from(is_named) + u32::from(column.has(&START)))
                + u32::from(column.content == Content::Instant)
        }
    }
}

pub(super) fn assign(table: &mut Table) {
    if !table.assign(Role::Time, |column| if column.is_moment() { start_score(column) } else { 0 }) {
        return assign_parts(table);
    }
    let Some(start) = table.column(Role::Time) else { return };
    let has_date_only = start.content == Content::Date;
    let scores = table.scores(|column| match column.is_moment() && !column.has(&BOOKKEEPING) {
        true if is_end(column) => 2 + u32::from(!column.has(&STOP_LOG)),
        true => u32::from(column.content == start.content && follows(column, start)),
        // Every stop of the sample may still be open.
        false => u32::from(column.content == Content::Empty && column.words.is_only(&END) && start.has(&START)),
    });
    table.assign_best(Role::End, &scores);

    let clocks = || table.unused().filter(|column| column.content == Content::Clock);
    let is_paired =
        clocks().count() == 2 && clocks().any(is_end) && clocks().any(|column| column.has(&START) && !is_end(column));
    // Lengths in hours are mostly small, but some stop begins later than the early morning.
    let reaches_day = |column: &Column| column.filled().filter_map(probe::number).any(|hour| hour >= 5.0);
    let bounds = || table.unused().filter(|column| is_hours_of_day(column));
    let has_hour_pair = bounds().any(is_end)
        && bounds().any(|column| column.has(&START) && !is_end(column))
        && bounds().any(reaches_day);
    let is_clock = |column: &Column| {
        let is_bound = column.has(&START) || column.has(&END);
        let is_within = |high: u32| column.mostly(|cell| cell.parse::<u32>().is_ok_and(|number| number <= high));
        let is_digits = |cell: &str| cell.len() > 2 && cell.parse::<u32>().is_ok_and(|number| number % 100 < 60);
        match column.content {
            // "Down time" is a clock beside "Up time", and a duration alone.
            Content::Clock => {
                !column.has(&DURATION) || (is_bound && is_paired) || column.mostly(|it| probe::duration(it).is_none())
            }
            Content::Number
                if is_hours_of_day(column)
                    && ((is_bound && has_hour_pair) || (is_dotted_clock(column) && reaches_day(column))) =>
            {
                true
            }
            Content::Number if column.words.is_only(&HOUR) && is_within(24) => true,
            Content::Number if is_bound || column.words.is_only(&TIME) => {
                !column.has(&DURATION)
                    && column.unit_of_time().is_none()
                    && !column.has(&MEASURE)
                    && column.mostly(is_digits)
                    && is_within(240_000)
            }
            _ => false,
        }
    };
    if has_date_only && table.assign(Role::Clock, |column| if is_clock(column) { start_score(column) } else { 0 }) {
        table.assign(Role::EndClock, |column| match is_clock(column) && !column.words.is_only(&HOUR) {
            true => 2 * u32::from(is_end(column)) + u32::from(column.content == Content::Clock),
            false => 0,
        });
    }
}

/// Whether its header and its numbers would fit times of day such as `8.15` or `8.5`.
fn is_hours_of_day(column: &Column) -> bool {
    let is_bound = column.has(&START) || column.has(&END);
    let is_named = [&START, &END, &TIME].into_iter().any(|word| column.words.is_only(word))
        || (is_bound && column.has(&TIME) && !column.has(&FAILURE));
    let is_length = column.has(&DURATION) || (column.unit_of_time().is_some() && !column.has(&HOUR));
    let numbers = || column.filled().filter_map(probe::number);
    column.content == Content::Number
        && is_named
        && !is_length
        && !column.has(&MEASURE)
        && numbers().all(|hour| (0.0..=24.0).contains(&hour))
        && !column.has(&DOWN)
}

/// Whether all its numbers have minutes after the point, as `8.00` and `23.45` do.
fn is_dotted_clock(column: &Column) -> bool {
    let has_minutes =
        |cell: &str| cell.split_once('.').is_some_and(|(_, minutes)| minutes.len() == 2 && minutes < "60");
    column.filled().filter(|cell| probe::number(cell).is_some()).all(has_minutes)
}

/// For each row, the seconds from its start to its end.
pub(super) fn gaps(table: &Table) -> Vec<Option<i64>> {
    let order = date_order(&table.all(Role::Time).chain(table.all(Role::End)).collect::<Vec<_>>()).map(|it| it.0);
    let gap = |row: usize| {
        let cell = |role| table.column(role).map(|column| column.cells[row]);
        let clock = |role| cell(role).map_or(Some(0), probe::time_of_day);
        let between_clocks = clock(Role::EndClock)? - clock(Role::Clock)?;
        match cell(Role::End) {
            Some(end) => Some(seconds(end, order)? - seconds(cell(Role::Time)?, order)? + between_clocks),
            None => Some(between_clocks.rem_euclid(86_400)),
        }
    };
    (0..table.rows()).map(gap).collect()
}

/// Whether its times lie after those of `start`, by varying amounts. One time in two zones does not.
fn follows(column: &Column, start: &Column) -> bool {
    let order = date_order(&[start, column]).map(|(order, _)| order);
    let pairs = start.cells.iter().zip(&column.cells).take(200);
    let gaps: Vec<_> = pairs.filter_map(|(start, end)| Some(seconds(end, order)? - seconds(start, order)?)).collect();
    share(gaps.iter().map(|gap| *gap >= 0)) > 0.9 && gaps.iter().any(|gap| (gap - gaps[0]).abs() > 60)
}

fn assign_parts(table: &mut Table) {
    let part = |vocabulary| {
        table.columns.iter().position(|column| column.is_whole_numbers() && column.words.is_only(vocabulary))
    };
    let parts: Vec<_> = PARTS.into_iter().map_while(part).collect();
    if parts.len() >= 3 {
        parts.into_iter().for_each(|index| table.roles[index] = Role::Time);
    }
}

/// With no dates, a rising count of cycles or hours serves as the time.
pub(super) fn assign_count(table: &mut Table) {
    if table.sample.is_payload() {
        return;
    }
    let machine = table.column(Role::Machine);
    let scores = table.scores(|column| {
        if column.content != Content::Number || column.distinct.len() < 2 {
            return 0;
        }
        let is_exact = column.words.is_only(&TIME) || column.words.is_only(&COUNT);
        let is_named = is_exact || column.has(&COUNT) || column.has(&TIME) || column.has(&USAGE);
        let rises = is_named && column.rising_share(machine) >= 0.8;
        4 * u32::from(rises)
            + 2 * (u32::from(is_exact) + u32::from(rises && column.has(&COUNT)))
            + u32::from(column.counts_up())
    });
    table.assign_best(Role::Count, &scores);
}

/// The `time_format` for dates such as `03/04/26`, and whether no other order is possible.
///
/// Of the orders under which the most dates are valid, it takes the one under which they lie closest together.
pub(super) fn date_order(columns: &[&Column]) -> Option<(&'static str, bool)> {
    let rows = columns.first()?.cells.len();
    let cells = (0..rows).flat_map(|row| columns.iter().map(move |column| column.cells[row]));
    let dates: Vec<_> =
        cells.filter(|cell| numbers(cell).is_some_and(|(first, ..)| (1..100).contains(&first))).collect();
    let first = dates.first()?;
    let is_american = first.contains('/') && first.to_lowercase().ends_with('m');
    let orders = if is_american {
        ["month-first", "day-first", "year-first"]
    } else {
        ["day-first", "month-first", "year-first"]
    };
    let judged = orders.map(|order| {
        let days: Vec<_> = dates.iter().filter_map(|cell| day(cell, Some(order))).collect();
        let distance: i64 = days.windows(2).map(|pair| (pair[1] - pair[0]).abs()).sum();
        // Between dots, the month hardly ever comes first.
        let is_unusual = order == "month-first" && first.split(' ').next().is_some_and(|date| date.contains('.'));
        ((dates.len() - days.len(), is_unusual, distance), order)
    });
    let ((invalid, ..), order) = judged.into_iter().min_by_key(|(cost, _)| *cost)?;
    Some((order, judged.iter().filter(|((other, ..), _)| *other == invalid).count() == 1))
}

/// The three numbers with which a date begins, and the rest.
fn numbers(cell: &str) -> Option<(i16, i16, i16, &str)> {
    let (first, rest) = cell.split_once(['/', '.', '-'])?;
    let (second, rest) = rest.split_once(['/', '.', '-'])?;
    let rest = rest.trim_start();
    let (third, rest) = rest.split_at(rest.find(|character: char| !character.is_ascii_digit()).unwrap_or(rest.len()));
    Some((first.parse().ok()?, second.trim().parse().ok()?, third.parse().ok()?, rest))
}

/// Days since 1970.
fn day(cell: &str, order: Option<&str>) -> Option<i64> {
    let (year, month, day) = match (numbers(cell)?, order) {
        ((month, day, year, _), Some("month-first")) => (year, month, day),
        ((day, month, year, _), Some("day-first")) => (year, month, day),
        ((year, month, day, _), _) => (year, month, day),
    };
    let date = Date::new(if year < 100 { year + 2000 } else { year }, month.try_into().ok()?, day.try_into().ok()?);
    Some(date.ok()?.duration_since(jiff::civil::date(1970, 1, 1)).as_hours() / 24)
}

/// To the minute, which is enough to compare two columns.
fn seconds(cell: &str, order: Option<&str>) -> Option<i64> {
    let rest = numbers(cell)?.3;
    let mut clock =
        rest.split(|character: char| !character.is_ascii_digit()).filter_map(|part| part.parse::<u8>().ok());
    let (hour, minute) = (i64::from(clock.next().unwrap_or(0)), i64::from(clock.next().unwrap_or(0)));
    let rest = rest.to_lowercase();
    let hour = if rest.ends_with('m') { hour % 12 + 12 * i64::from(rest.ends_with("pm")) } else { hour };
    Some(((day(cell, order)? * 24 + hour) * 60 + minute) * 60)
}
