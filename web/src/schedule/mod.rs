//! The maintenance schedule, as CSV and as an iCalendar feed: one row for each element that is critical or has a date,
//! and one for each routine task.

mod calendar;

use axum::extract::{Query, State};
use axum::http::header;
use axum::response::{IntoResponse, Response};
use jiff::tz::TimeZone;
use wearline_schemas::{Basis, ElementProjection, Projection, Status, TaskProjection, Time};

use super::api::ListQuery;
use super::output_cache::RankedMachine;
use super::status::{DueDate, StatusContext, critical_alerts, deciding_task};
use super::view::format;
use super::{App, HttpError};
use calendar::to_calendar;

/// Calendar clients refuse much longer feeds.
const MAX_CALENDAR_TASKS: usize = 1_000;

/// One row of the schedule.
struct MaintenanceTask {
    machine: String,
    /// `None` when the machine's failure rate is rising and no single element is the cause.
    element: Option<String>,
    work: Option<String>,
    basis: Option<Basis>,
    /// The name of a routine task.
    task: Option<String>,
    /// The date to plan for.
    due: Time,
    /// The element's own `due`, where that is later.
    median: Option<Time>,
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
    let Projection { due, earliest, latest, basis, act_by, .. } = projection;
    if due.is_some() && elements.iter().all(|it| it.due.is_none() || it.act_by.or(it.due) > act_by.or(due)) {
        let element = projection.element.clone().unwrap_or_default();
        let replaced = elements.extract_if(.., |other| other.element == element).last();
        let tasks = replaced.map(|it| it.tasks).unwrap_or_default();
        elements.push(ElementProjection { element, due, earliest, latest, basis, act_by, tasks, ..Default::default() });
    }
    // A quarantined machine keeps its alerts, but lists no elements.
    for alert in critical_alerts(&projection.alerts) {
        if elements.iter().all(|element| alert.element.as_ref().is_some_and(|name| *name != element.element)) {
            let element = alert.element.clone().unwrap_or_default();
            elements.push(ElementProjection { element, ..ElementProjection::default() });
        }
    }
    let mut rows = Vec::new();
    for element in elements {
        let routine = element.tasks.iter().enumerate();
        rows.extend(routine.filter_map(|(at, task)| routine_row(&projection, &element, task, at == 0, context)));
        rows.extend(condition_row(&projection, without_tasks(element), context));
    }
    rows
}

fn routine_row(
    projection: &Projection,
    element: &ElementProjection,
    task: &TaskProjection,
    is_first: bool,
    context: &StatusContext,
) -> Option<MaintenanceTask> {
    Some(MaintenanceTask {
        due: task.due?,
        median: None,
        date: context.of_task(projection, task),
        machine: projection.machine.clone(),
        element: Some(element.element.clone()),
        // A projection has only the work that is due first.
        work: element.work.clone().filter(|_| is_first && element.basis == Some(Basis::Task)),
        basis: Some(Basis::Task),
        task: Some(task.task.clone()),
    })
}

fn condition_row(
    projection: &Projection,
    element: ElementProjection,
    context: &StatusContext,
) -> Option<MaintenanceTask> {
    let date = context.of_element(projection, &element);
    Some(MaintenanceTask {
        due: date.due?,
        median: date.later_median.and(element.due),
        date,
        machine: projection.machine.clone(),
        element: Some(element.element).filter(|name| !name.is_empty()),
        work: element.work,
        basis: element.basis,
        task: None,
    })
}

/// The element with the date of its wear, which an earlier task would otherwise keep off the schedule.
fn without_tasks(element: ElementProjection) -> ElementProjection {
    if deciding_task(&element).is_none() {
        return element;
    }
    let first = element.parameters.iter().filter(|it| it.due.is_some()).min_by_key(|it| it.act_by.or(it.due));
    let [due, earliest, latest, act_by] = first.map_or([None; 4], |it| [it.due, it.earliest, it.latest, it.act_by]);
    ElementProjection { due, earliest, latest, act_by, basis: due.map(|_| Basis::Wear), work: None, ..element }
}

fn local_time(time: Time, zone: &TimeZone) -> String {
    zone.to_datetime(time.into()).strftime("%Y-%m-%d %H:%M").to_string()
}

fn to_csv(tasks: &[MaintenanceTask], zone: &TimeZone) -> Vec<u8> {
    // Without the byte order mark, Excel reads names in a legacy code page.
    let mut writer =
        ::csv::WriterBuilder::new().quote_style(::csv::QuoteStyle::Always).from_writer(Vec::from("\u{feff}"));
    let mut write = |row: [&str; 15]| writer.write_record(row).expect("rows of one length are written to memory");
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
        "act_by",
        "task",
    ]);
    let time = |time: Option<Time>| time.map(|time| local_time(time, zone)).unwrap_or_default();
    let zone_name = escape_formula(&format::zone(zone));
    for task in tasks {
        write([
            &escape_formula(&task.machine),
            &escape_formula(task.element.as_deref().unwrap_or_default()),
            &escape_formula(task.work.as_deref().unwrap_or_default()),
            task.basis.map_or("", Basis::as_str),
            &time(task.median.or(Some(task.due))),
            &time(task.date.earliest),
            &time(task.date.latest),
            &time(Some(task.date.as_of)),
            &zone_name,
            task.date.status.as_str(),
            &format!("{:.0}", task.date.data_age().hours()),
            if task.date.stale.is_some() { "true" } else { "false" },
            &time(task.date.stale.and_then(|stale| stale.last_good)),
            &time(Some(task.due)),
            &escape_formula(task.task.as_deref().unwrap_or_default()),
        ]);
    }
    writer.into_inner().expect("memory takes every write")
}

/// Prevents CSV injection: a spreadsheet would run such text as a formula.
fn escape_formula(text: &str) -> String {
    let is_formula = text.starts_with(['\t', '\r', '\n']) || text.trim_start().starts_with(['=', '+', '-', '@']);
    if is_formula { format!("'{text}") } else { text.to_owned() }
}
