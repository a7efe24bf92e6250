//! The maintenance schedule, as CSV and as an iCalendar feed: one task for each element that has a due date.

use axum::extract::{Query, State};
use axum::http::header;
use axum::response::{IntoResponse, Response};
use jiff::tz::TimeZone;
use wearline_schemas::{Basis, Projection, Time, content_id};

use super::api::ListQuery;
use super::output_cache::RankedMachine;
use super::view::format;
use super::{App, HttpError};

/// Calendar clients refuse much longer feeds.
const MAX_CALENDAR_TASKS: usize = 1_000;
/// RFC 5545, section 3.1.
const MAX_CALENDAR_LINE_BYTES: usize = 75;

/// One row of the schedule.
struct MaintenanceTask {
    machine: String,
    /// `None` when the machine's failure rate is rising and no single element is the cause.
    element: Option<String>,
    work: Option<String>,
    basis: Option<Basis>,
    due: Time,
    earliest: Option<Time>,
    latest: Option<Time>,
    as_of: Time,
}

pub(super) async fn csv(State(app): State<App>, Query(query): Query<ListQuery>) -> Result<Response, HttpError> {
    let headers = [
        (header::CONTENT_TYPE, "text/csv; charset=utf-8"),
        (header::CONTENT_DISPOSITION, "attachment; filename=\"maintenance-schedule.csv\""),
    ];
    let table = app.run_query(move |app| {
        let machines = query.search().filter(app.service.output_cache.ranked());
        to_csv(&tasks(&machines), &app.service.context.timezone)
    });
    Ok((headers, table.await?).into_response())
}

pub(super) async fn calendar(State(app): State<App>, Query(query): Query<ListQuery>) -> Result<Response, HttpError> {
    let feed = app.run_query(move |app| {
        // A machine is ranked by its earliest task, so the first N dated machines hold the N earliest tasks.
        let mut machines = query.search().filter(app.service.output_cache.ranked());
        machines.retain(|machine| machine.summary.due_date.due.is_some());
        machines.truncate(MAX_CALENDAR_TASKS);
        let mut tasks = tasks(&machines);
        tasks.truncate(MAX_CALENDAR_TASKS);
        to_calendar(&tasks, &app.service.context.timezone)
    });
    Ok(([(header::CONTENT_TYPE, "text/calendar; charset=utf-8")], feed.await?).into_response())
}

/// The tasks of these machines, the earliest first.
fn tasks(machines: &[RankedMachine]) -> Vec<MaintenanceTask> {
    let dated = machines.iter().filter(|machine| machine.summary.due_date.due.is_some());
    let mut tasks: Vec<_> = dated.filter_map(|machine| machine.cached.projection()).flat_map(tasks_of).collect();
    tasks.sort_by_key(|task| task.due);
    tasks
}

fn tasks_of(projection: Projection) -> Vec<MaintenanceTask> {
    let Projection { machine, time: as_of, due, earliest, latest, element, basis, elements, .. } = projection;
    let mut tasks: Vec<_> = (elements.into_iter())
        .filter_map(|element| {
            Some(MaintenanceTask {
                due: element.due?,
                machine: machine.clone(),
                element: Some(element.element),
                work: element.work,
                basis: element.basis,
                earliest: element.earliest,
                latest: element.latest,
                as_of,
            })
        })
        .collect();
    if let Some(due) = due.filter(|due| tasks.iter().all(|task| task.due > *due)) {
        tasks.retain(|task| task.element != element);
        tasks.push(MaintenanceTask { machine, element, work: None, basis, due, earliest, latest, as_of });
    }
    tasks
}

fn local_time(time: Time, zone: &TimeZone) -> String {
    zone.to_datetime(time.into()).strftime("%Y-%m-%d %H:%M").to_string()
}

fn to_csv(tasks: &[MaintenanceTask], zone: &TimeZone) -> Vec<u8> {
    // Without the byte order mark, Excel reads names in a legacy code page.
    let mut writer =
        ::csv::WriterBuilder::new().quote_style(::csv::QuoteStyle::Always).from_writer(Vec::from("\u{feff}"));
    let mut write = |row: [&str; 9]| writer.write_record(row).expect("rows of one length are written to memory");
    write(["machine", "element", "work", "basis", "due", "earliest", "latest", "as_of", "timezone"]);
    let time = |time: Option<Time>| time.map(|time| local_time(time, zone)).unwrap_or_default();
    let zone_name = escape_formula(&format::zone(zone));
    for task in tasks {
        write([
            &escape_formula(&task.machine),
            &escape_formula(task.element.as_deref().unwrap_or_default()),
            &escape_formula(task.work.as_deref().unwrap_or_default()),
            task.basis.map_or("", Basis::as_str),
            &time(Some(task.due)),
            &time(task.earliest),
            &time(task.latest),
            &time(Some(task.as_of)),
            &zone_name,
        ]);
    }
    writer.into_inner().expect("memory takes every write")
}

/// Prevents CSV injection: a spreadsheet would run such text as a formula.
fn escape_formula(text: &str) -> String {
    let is_formula = text.starts_with(['\t', '\r', '\n']) || text.trim_start().starts_with(['=', '+', '-', '@']);
    if is_formula { format!("'{text}") } else { text.to_owned() }
}

fn to_calendar(tasks: &[MaintenanceTask], zone: &TimeZone) -> String {
    let mut feed = String::new();
    let mut line = |text: &str| write_folded_line(text, &mut feed);
    for text in ["BEGIN:VCALENDAR", "VERSION:2.0", "PRODID:-//Wearline//Maintenance schedule//EN"] {
        line(text);
    }
    line("X-WR-CALNAME:Maintenance");
    line("REFRESH-INTERVAL;VALUE=DURATION:PT1H");
    for task in tasks {
        let element = task.element.as_deref();
        let title =
            format!("{}: {} {}", task.machine, task.work.as_deref().unwrap_or("maintain"), element.unwrap_or(""));
        let mut description = format!("Due {} ({}).", local_time(task.due, zone), format::zone(zone));
        if let Some(earliest) = task.earliest.filter(|earliest| task.latest != Some(*earliest)) {
            let latest = task.latest.map_or("an unknown date".to_owned(), |latest| local_time(latest, zone));
            description += &format!("\n90% interval: {} to {latest}.", local_time(earliest, zone));
        }
        description += &format!("\nFrom data up to {}.", local_time(task.as_of, zone));
        line("BEGIN:VEVENT");
        // The UID depends only on the names, so a new date moves the calendar entry instead of adding one.
        line(&format!("UID:{}@wearline", content_id(&[task.machine.as_bytes(), element.unwrap_or("").as_bytes()])));
        line(&format!("DTSTAMP:{}", jiff::Timestamp::from(task.as_of).strftime("%Y%m%dT%H%M%SZ")));
        line(&format!("DTSTART;VALUE=DATE:{}", zone.to_datetime(task.due.into()).strftime("%Y%m%d")));
        line(&format!("SUMMARY:{}", escape_calendar_text(title.trim_end())));
        line(&format!("DESCRIPTION:{}", escape_calendar_text(&description)));
        line("TRANSP:TRANSPARENT");
        line("END:VEVENT");
    }
    line("END:VCALENDAR");
    feed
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
