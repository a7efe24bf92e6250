//! The maintenance schedule, as CSV and as an iCalendar feed: one task for each element that is critical or has a date.

use axum::extract::{Query, State};
use axum::http::header;
use axum::response::{IntoResponse, Response};
use jiff::tz::TimeZone;
use wearline_schemas::{Basis, ElementProjection, Projection, Span, Status, Time, content_id};

use super::api::ListQuery;
use super::output_cache::RankedMachine;
use super::status::{DueDate, StatusContext, critical_alerts};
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
    date: DueDate,
}

pub(super) async fn csv(State(app): State<App>, Query(query): Query<ListQuery>) -> Result<Response, HttpError> {
    let headers = [
        (header::CONTENT_TYPE, "text/csv; charset=utf-8"),
        (header::CONTENT_DISPOSITION, "attachment; filename=\"maintenance-schedule.csv\""),
    ];
    let table = app.run_query(move |app| {
        let context = app.status_context();
        let machines = query.search().filter(app.service.output_cache.ranked(&context));
        to_csv(&tasks(&machines, usize::MAX, &context), &app.service.context.timezone)
    });
    Ok((headers, table.await?).into_response())
}

pub(super) async fn calendar(State(app): State<App>, Query(query): Query<ListQuery>) -> Result<Response, HttpError> {
    let feed = app.run_query(move |app| {
        let context = app.status_context();
        let machines = query.search().filter(app.service.output_cache.ranked(&context));
        to_calendar(&tasks(&machines, MAX_CALENDAR_TASKS, &context), &app.service.context.timezone)
    });
    Ok(([(header::CONTENT_TYPE, "text/calendar; charset=utf-8")], feed.await?).into_response())
}

/// The first `limit` tasks of these machines: the critical ones, and then the earliest.
fn tasks(machines: &[RankedMachine], limit: usize, context: &StatusContext) -> Vec<MaintenanceTask> {
    let order = |date: DueDate| (date.status != Status::Critical, date.due);
    let mut dated: Vec<_> = machines.iter().map(|machine| (context.of_machine(&machine.summary), machine)).collect();
    dated.retain(|(date, _)| date.due.is_some());
    // A machine sorts as its first task does, so the first N machines hold the first N tasks.
    dated.sort_by_key(|(date, _)| order(*date));
    let projections = dated.iter().take(limit).filter_map(|(_, machine)| machine.cached.projection());
    let mut tasks: Vec<_> = projections.flat_map(|projection| tasks_of(projection, context)).collect();
    tasks.sort_by_key(|task| order(task.date));
    tasks.truncate(limit);
    tasks
}

fn tasks_of(mut projection: Projection, context: &StatusContext) -> Vec<MaintenanceTask> {
    // Work on the machine as a whole is listed as an element with no name.
    let mut elements = std::mem::take(&mut projection.elements);
    let Projection { due, earliest, latest, basis, .. } = projection;
    if due.is_some() && elements.iter().all(|element| element.due.is_none() || element.due > due) {
        let element = projection.element.clone().unwrap_or_default();
        elements.retain(|other| other.element != element);
        elements.push(ElementProjection { element, due, earliest, latest, basis, ..ElementProjection::default() });
    }
    // A quarantined machine keeps its alerts, but lists no elements.
    for alert in critical_alerts(&projection.alerts) {
        if elements.iter().all(|element| alert.element.as_ref().is_some_and(|name| *name != element.element)) {
            let element = alert.element.clone().unwrap_or_default();
            elements.push(ElementProjection { element, ..ElementProjection::default() });
        }
    }
    let task = |element: ElementProjection| {
        let date = context.of_element(&projection, &element);
        Some(MaintenanceTask {
            due: date.due?,
            date,
            machine: projection.machine.clone(),
            element: Some(element.element).filter(|name| !name.is_empty()),
            work: element.work,
            basis: element.basis,
        })
    };
    elements.into_iter().filter_map(task).collect()
}

fn local_time(time: Time, zone: &TimeZone) -> String {
    zone.to_datetime(time.into()).strftime("%Y-%m-%d %H:%M").to_string()
}

fn to_csv(tasks: &[MaintenanceTask], zone: &TimeZone) -> Vec<u8> {
    // Without the byte order mark, Excel reads names in a legacy code page.
    let mut writer =
        ::csv::WriterBuilder::new().quote_style(::csv::QuoteStyle::Always).from_writer(Vec::from("\u{feff}"));
    let mut write = |row: [&str; 13]| writer.write_record(row).expect("rows of one length are written to memory");
    write([
        "machine",
        "element",
        "work",
        "basis",
        "due",
        "earliest",
        "latest",
        "as_of",
        "timezone",
        "status",
        "data_age_hours",
        "stale",
        "last_good",
    ]);
    let time = |time: Option<Time>| time.map(|time| local_time(time, zone)).unwrap_or_default();
    let zone_name = escape_formula(&format::zone(zone));
    for task in tasks {
        write([
            &escape_formula(&task.machine),
            &escape_formula(task.element.as_deref().unwrap_or_default()),
            &escape_formula(task.work.as_deref().unwrap_or_default()),
            task.basis.map_or("", Basis::as_str),
            &time(Some(task.due)),
            &time(task.date.earliest),
            &time(task.date.latest),
            &time(Some(task.date.as_of)),
            &zone_name,
            task.date.status.as_str(),
            &format!("{:.0}", task.date.data_age().hours()),
            if task.date.stale.is_some() { "true" } else { "false" },
            &time(task.date.stale.and_then(|stale| stale.last_good)),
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
        let DueDate { status, now, as_of, .. } = task.date;
        // Nobody looks for critical work among the days that have passed.
        let day = if status == Status::Critical { now } else { task.due };
        // An entry also changes as time passes, and clients may ignore a change that has the old stamp.
        let stamp = as_of.max(now.floor(Span::from_minutes(60)));
        line("BEGIN:VEVENT");
        // The UID depends only on the names, so a new date moves the calendar entry instead of adding one.
        line(&format!("UID:{}@wearline", content_id(&[task.machine.as_bytes(), element.unwrap_or("").as_bytes()])));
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
    let (work, element) = (task.work.as_deref().unwrap_or("maintain"), task.element.as_deref().unwrap_or(""));
    format!("{prefix}{}: {work} {element}", task.machine).trim_end().to_owned()
}

fn calendar_description(MaintenanceTask { due, date, .. }: &MaintenanceTask, zone: &TimeZone) -> String {
    let lead = if date.status == Status::Critical { "Due now, since" } else { "Due" };
    let mut text = format!("{lead} {} ({}).", local_time(*due, zone), format::zone(zone));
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
