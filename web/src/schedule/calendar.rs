//! The schedule as an iCalendar feed.

use jiff::tz::TimeZone;
use wearline_schemas::{Basis, Span, Status, content_id};

use super::{MaintenanceTask, local_time};
use crate::status::DueDate;
use crate::view::format;

/// RFC 5545, section 3.1.
const MAX_CALENDAR_LINE_BYTES: usize = 75;

pub(super) fn to_calendar(tasks: &[MaintenanceTask], zone: &TimeZone) -> String {
    let mut feed = String::new();
    let mut line = |text: &str| write_folded_line(text, &mut feed);
    for text in ["BEGIN:VCALENDAR", "VERSION:2.0", "PRODID:-//Wearline//Maintenance schedule//EN"] {
        line(text);
    }
    line("X-WR-CALNAME:Maintenance");
    line("REFRESH-INTERVAL;VALUE=DURATION:PT1H");
    for task in tasks {
        let element = task.element.as_deref();
        let DueDate { status, now, as_of, .. } = task.date;
        // Nobody looks for critical work among the days that have passed.
        let day = if status == Status::Critical { now } else { task.due };
        // An entry also changes as time passes, and clients may ignore a change that has the old stamp.
        let stamp = as_of.max(now.floor(Span::from_minutes(60)));
        line("BEGIN:VEVENT");
        // The UID depends only on the names, so a new date moves the calendar entry instead of adding one.
        let names = [task.machine.as_str(), element.unwrap_or("")].into_iter().chain(task.task.as_deref());
        line(&format!("UID:{}@wearline", content_id(&names.map(str::as_bytes).collect::<Vec<_>>())));
        line(&format!("DTSTAMP:{}", jiff::Timestamp::from(stamp).strftime("%Y%m%dT%H%M%SZ")));
        line(&format!("DTSTART;VALUE=DATE:{}", zone.to_datetime(day.into()).strftime("%Y%m%d")));
        line(&format!("SUMMARY:{}", escape_calendar_text(&calendar_title(task))));
        line(&format!("DESCRIPTION:{}", escape_calendar_text(&calendar_description(task, zone))));
        line("TRANSP:TRANSPARENT");
        line("END:VEVENT");
    }
    line("END:VCALENDAR");
    feed
}

fn calendar_title(task: &MaintenanceTask) -> String {
    let prefix = match task.date.status {
        Status::Critical => "Critical: ",
        Status::Due => "Overdue: ",
        _ if task.date.stale.is_some() => "Stale date: ",
        _ => "",
    };
    let unnamed_work = if task.basis == Some(Basis::Task) { "routine task" } else { "maintain" };
    let (work, element) = (task.work.as_deref().unwrap_or(unnamed_work), task.element.as_deref().unwrap_or(""));
    match &task.task {
        Some(name) => format!("{prefix}{}: {name} ({element})", task.machine),
        None => format!("{prefix}{}: {work} {element}", task.machine).trim_end().to_owned(),
    }
}

fn calendar_description(MaintenanceTask { due, date, .. }: &MaintenanceTask, zone: &TimeZone) -> String {
    let lead = if date.status == Status::Critical { "Due now, since" } else { "Due" };
    let mut text = format!("{lead} {} ({}).", local_time(*due, zone), format::zone(zone));
    if let Some(median) = date.later_median {
        text += &format!("\nFailure is expected around {}, and may come sooner.", local_time(median, zone));
    }
    if let Some(earliest) = date.earliest.filter(|earliest| date.latest != Some(*earliest)) {
        let latest = date.latest.map_or("an unknown date".to_owned(), |latest| local_time(latest, zone));
        text += &format!("\n90% interval: {} to {latest}.", local_time(earliest, zone));
    }
    if let Some(stale) = date.stale {
        text += &format!("\nThe date is {}.", stale.describe(|time| local_time(time, zone)));
    }
    let age = date.old_data().map(|age| format!(" ({age})")).unwrap_or_default();
    text + &format!("\nFrom data up to {}{age}.", local_time(date.as_of, zone))
}

/// Escapes a TEXT value (RFC 5545, section 3.3.11).
fn escape_calendar_text(text: &str) -> String {
    let mut escaped = String::new();
    for character in text.chars() {
        match character {
            '\\' | ';' | ',' => escaped.extend(['\\', character]),
            '\n' => escaped.push_str("\\n"),
            _ if character.is_control() => escaped.push(' '),
            _ => escaped.push(character),
        }
    }
    escaped
}

/// Appends one content line, folded at the length limit without splitting a character.
fn write_folded_line(line: &str, feed: &mut String) {
    let mut line_bytes = 0;
    for character in line.chars() {
        if line_bytes + character.len_utf8() > MAX_CALENDAR_LINE_BYTES {
            feed.push_str("\r\n ");
            line_bytes = 1;
        }
        feed.push(character);
        line_bytes += character.len_utf8();
    }
    feed.push_str("\r\n");
}
