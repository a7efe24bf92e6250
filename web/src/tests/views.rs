use wearline_schemas::detail::{Cause, ForecastStep, IntensityCurve, StopSpan, WearCurve};
use wearline_schemas::{Notice, Reject, StopKind};

use super::*;
use crate::report::{self, Figure};

pub(super) fn submit(server: &TestServer, fields: &str) -> (u16, String) {
    status_and_body(server.post("/record", fields).header("content-type", "application/x-www-form-urlencoded"))
}

#[test]
fn the_plant_page_shows_one_page_of_the_ranking() {
    let server = TestServer::start("");
    for days in 0..120 {
        server.publish(projection(&format!("pump-{days:03}"), Some(days)));
    }
    let shows = |path: &str| [49, 50, 119].map(|days| server.text(path).contains(&format!("pump-{days:03}")));
    assert_eq!(shows("/"), [true, false, false]);
    assert_eq!(shows("/?page=2"), [false, true, false]);
    assert_eq!(shows(&format!("/?page={}", usize::MAX)), [false, false, true]);
    assert_eq!(shows("/?search=PUMP-05"), [false, true, false]);
    let page = server.text("/");
    assert!(page.contains("6 Jan 2020, 05:00 (Asia/Tokyo)") && page.contains("In 49 days"));
}

#[test]
fn a_form_becomes_an_event_in_the_plants_zone() {
    let server = TestServer::start("");
    server.publish(projection("m", None));
    assert_eq!(submit(&server, "machine=m&element=belt&action=replace&time=2020-01-06T09:00").0, 303);
    let event =
        r#"{"type":"maintenance","machine":"m","element":"belt","time":"2020-01-06T00:00:00Z","action":"replace","#;
    assert!(server.logged().starts_with(&format!(r#"{event}"id":"form-"#)), "{}", server.logged());

    server.output_cache.mark_simulated();
    assert_eq!(submit(&server, "machine=m&element=&action=inspect&time=").0, 303);
    assert!(server.logged().contains(r#""machine":"m","time":"2020-01-05T20:00:00Z","action":"inspect""#));
}

#[test]
fn only_a_calibration_names_a_sensor() {
    let server = TestServer::start("");
    server.publish(projection("m", None));
    for (action, message) in [("replace", "Only a calibration"), ("calibrate", "This machine has no parameter named")] {
        let (status, page) = submit(&server, &format!("machine=m&parameter=slip&action={action}"));
        assert!(status == 400 && page.contains(message), "{page}");
    }
    assert_eq!(submit(&server, "machine=m&element=belt&parameter=slip&action=calibrate&confirmed=true").0, 303);
    let logged = server.logged();
    assert!(logged.contains(r#""parameter":"slip""#) && logged.contains(r#""action":"calibrate""#), "{logged}");
}

#[test]
fn a_service_names_one_of_the_machines_tasks() {
    let server = TestServer::start("");
    server.publish(projection("m", None));
    assert!(server.text("/record?machine=m").contains(r#"<option value="grease">"#));
    for (task, message) in [("", "Name the task"), ("%3Cb%3E", "no task named “&lt;b&gt;”")] {
        let (status, page) = submit(&server, &format!("machine=m&element=belt&action=service&task={task}"));
        assert!(status == 400 && page.contains(message) && !page.contains("<b>"), "{page}");
    }
    assert_eq!(submit(&server, "machine=m&element=belt&action=service&task=grease").0, 303);
    assert!(server.logged().contains(r#""action":"service","task":"grease""#), "{}", server.logged());
}

#[test]
fn an_invalid_form_is_shown_again_and_stores_nothing() {
    let server = TestServer::start("");
    let mut machine = projection("m", None);
    machine.elements.push(ElementProjection { element: "motor".to_owned(), ..Default::default() });
    server.publish(machine);
    for (fields, message) in [
        ("machine=n&action=replace", "No machine is named"),
        ("machine=m&action=replace", "all 2 start a new life"),
        ("machine=m&element=blet&action=replace", "no element named"),
        ("machine=m&element=belt&parameter=slip&value=1", "no parameter named"),
        ("machine=m&element=belt&parameter=slip&value=NaN&confirmed=true", "must be a number"),
        ("machine=m&action=replace&time=yesterday", "Write the time like"),
        ("machine=m&action=replace&time=2999-01-01T00:00", "clock"),
    ] {
        let (status, page) = submit(&server, fields);
        assert!(status == 400 && page.contains(message), "{fields}: {page}");
    }
    assert_eq!(server.logged(), "");
    assert_eq!(submit(&server, "machine=m&element=belt&parameter=slip&value=1&confirmed=true").0, 303);
}

#[test]
fn a_form_that_was_not_stored_is_sent_again_as_the_same_event() {
    let server = TestServer::start("");
    server.log.outcome.send_replace(Some(Err(Unavailable("the disk is full".to_owned()))));
    let fields = "machine=m&action=replace&confirmed=true&time=";
    let (status, page) = submit(&server, fields);
    assert!(status == 503 && page.contains("the disk is full"));
    let time = page.split_once(r#"name="time" value=""#).unwrap().1.split('"').next().unwrap();
    let first = server.logged();
    submit(&server, &format!("{fields}{time}"));
    assert_eq!(server.logged(), first.repeat(2));
}

#[test]
fn the_csv_schedule_is_in_date_order_and_holds_no_formula() {
    let server = TestServer::start("");
    let mut two_tasks = projection("=1+1", Some(1));
    let due = Some(as_of() + Span::from_days(9));
    two_tasks.elements.push(ElementProjection { element: " @cmd".to_owned(), due, ..Default::default() });
    for projection in [two_tasks, projection("Лінія \"1\",A", Some(5)), projection("undated", None)] {
        server.publish(projection);
    }
    let text = server.text("/api/schedule.csv");
    let rows = csv::Reader::from_reader(text.as_bytes()).into_records().map(Result::unwrap);
    let rows: Vec<_> = rows.map(|row| [&row[0], &row[1], &row[4]].join("|")).collect();
    let expected =
        ["'=1+1|belt|2020-01-07 05:00", "Лінія \"1\",A|belt|2020-01-11 05:00", "'=1+1|' @cmd|2020-01-15 05:00"];
    assert_eq!(rows, expected);
}

#[test]
fn a_calendar_entry_keeps_its_id_and_its_text() {
    let server = TestServer::start("");
    let name = format!("{};\r\nEND:VEVENT", "Лінія".repeat(20));
    let entry = |days, property: &str| {
        server.publish(projection(&name, Some(days)));
        let feed = server.text("/api/schedule.ics");
        assert!(feed.split("\r\n").all(|line| line.len() <= 75));
        let unfolded = feed.replace("\r\n ", "");
        assert_eq!(unfolded.lines().filter(|line| *line == "END:VEVENT").count(), 1);
        unfolded.lines().find_map(|line| line.strip_prefix(property)).unwrap().to_owned()
    };
    assert_eq!(entry(1, "UID:"), entry(2, "UID:"));
    assert_eq!(entry(1, "DTSTART;VALUE=DATE:"), "20200107");
    assert!(entry(1, "SUMMARY:").ends_with("Лінія\\; \\nEND:VEVENT: replace belt"));
}

fn history(text: &str, points: &[(Time, f64)]) -> MachineDetail {
    let (named, (last, value)) = (Some(text.to_owned()), points[points.len() - 1]);
    let curve = WearCurve {
        element: text.to_owned(),
        parameter: text.to_owned(),
        unit: named.clone(),
        limit: vec![value],
        points: points.to_vec(),
        forecast: vec![ForecastStep { value, due: last, earliest: Some(last), latest: None }],
        ..WearCurve::default()
    };
    let stop =
        |&(start, _)| StopSpan { start, end: None, kind: StopKind::Failure, element: named.clone(), reason: None };
    MachineDetail {
        curves: vec![curve; 20],
        intensity: vec![IntensityCurve { element: named.clone(), points: points.to_vec(), mean: None, ucl: None }],
        stops: points.iter().map(stop).collect(),
        causes: vec![Cause { element: None, reason: named, failures: 1, downtime_hours: 0.0 }; 20],
        maintenance: Vec::new(),
    }
}

pub(super) fn report_of(machines: &[Projection], detail: &MachineDetail) -> String {
    let file = tempfile::NamedTempFile::new().unwrap();
    let name = &machines[0].machine;
    let settings = PlantSettings::default();
    let plant = report::PlantReport {
        machines,
        detail: &|_| Some(detail.clone()),
        alerts: &machines[0].alerts,
        rejects: &[Reject::new(name, name, name, name.as_bytes(), None)],
        reject_count: 1,
        status: StatusContext::at_end_of(machines, &settings),
        timezone: &jiff::tz::TimeZone::UTC,
    };
    report::write_plant(file.path(), &plant).unwrap();
    std::fs::read_to_string(file).unwrap()
}

#[test]
fn a_report_keeps_text_as_text_and_draws_any_numbers() {
    let machines = [with_alert(projection("<b>x</b>", Some(1)), Severity::Info)];
    let extremes = [(Time::MIN, f64::MIN), (Time::MAX, f64::MAX)];
    for points in [&extremes[..], &extremes[..1], &extremes[1..], &[(as_of(), 0.0); 2]] {
        let html = report_of(&machines, &history("<b>x</b>", points));
        assert!(html.contains("&lt;b&gt;x&lt;/b&gt;") && html.contains("<polyline"));
        assert!(!html.contains("<b>") && !html.contains("NaN"));
    }
}

#[test]
fn a_large_plants_report_is_bounded_and_says_what_it_left_out() {
    let machines: Vec<_> = (0..3_000).map(|days| projection(&format!("pump-{days}"), Some(days))).collect();
    let points: Vec<_> = (0..200).map(|day| (as_of() - Span::from_days(200 - day), day as f64)).collect();
    let html = report_of(&machines, &history("belt", &points));
    assert!(html.len() < 8 << 20, "{}", html.len());
    assert!(html.contains("Showing 1,000 of 3,000 machines.") && html.contains("Showing 12 of 20 charts."));
}

#[test]
fn figures_leave_out_what_cannot_be_drawn() {
    let figure = Figure::new("Cost", "interval", "cost").line("ours", [(1.0, 2.0), (2.0, f64::NAN), (3.0, 4.0)]);
    let figure = figure.level("no level", f64::INFINITY).line("no line", []).dots("ours", [(1.0, 2.0)]);
    let file = tempfile::NamedTempFile::new().unwrap();
    report::write_figures(file.path(), "Plan", &[figure, Figure::new("Empty", "", "")]).unwrap();
    let html = std::fs::read_to_string(file).unwrap();
    assert_eq!(html.matches("class=\"key ").count(), 1);
    assert!(html.contains("ours: 4 at 3") && !html.contains("NaN"));
}

#[test]
fn a_report_shows_notices_in_its_overview_its_list_and_the_machines_section() {
    let mut machine = projection("m", Some(1));
    machine.notices.push(wearline_schemas::Notice::new("odd_unit", "is <b>large</b>"));
    let html = report_of(&[machine], &MachineDetail::default());
    assert_eq!(html.matches("is &lt;b&gt;large").count(), 3);
    assert!(html.contains("Odd unit") && html.contains("1 notice"));
}

fn retired(machine: &str) -> Projection {
    Projection {
        machine: machine.to_owned(),
        time: as_of(),
        verdict: Some(format!("{}{}.", Projection::RETIRED_VERDICT, as_of())),
        retired: Some(as_of()),
        ..Projection::default()
    }
}

#[test]
fn a_retired_machine_leaves_the_lists_in_every_format_and_keeps_its_page() {
    let avro = [AvroVersion::V1, AvroVersion::V2].map(Encoder::avro_single_object);
    for encoder in avro.into_iter().chain([Encoder::json()]) {
        let server = TestServer::start("");
        // A name is not a verdict.
        server.publish(projection(Projection::RETIRED_VERDICT, Some(3)));
        let payload = encoder.encode(&Output::Projection(retired("scrap-7").into()));
        server.output_cache.publish(Published { channel: Channel::Projections, key: "scrap-7".into(), payload });
        assert_eq!(column(&server.json("/api/machines"), "machine"), [Projection::RETIRED_VERDICT]);
        assert_eq!(server.output_cache.machine_count(), 1);
        assert!(!server.text("/").contains("scrap-7"));
        assert_eq!(server.json("/api/machines/scrap-7")["retired"], as_of().to_string());
        assert!(server.text("/machine?name=scrap-7").contains("put it back in service"));
    }
}

#[test]
fn the_notice_about_stray_readings_ends_after_they_do() {
    let server = TestServer::start("");
    server.publish(Projection { notices: vec![Notice::new(Notice::RETIRED_BUT_SENDING, "")], ..retired("m") });
    assert_eq!(column(&server.json("/api/notices"), "kind"), [Notice::RETIRED_BUT_SENDING]);
    server.pass_days(31);
    assert!(column(&server.json("/api/notices"), "kind").is_empty());
}

#[test]
fn the_form_asks_before_it_retires_or_brings_back() {
    let server = TestServer::start("");
    server.publish(projection("m", None));
    server.publish(retired("old"));
    server.publish(Projection { no_date: Some("No event counts.".to_owned()), ..retired("typo") });
    for (fields, question) in [
        ("machine=typo&action=repair", "No event counts. This entry starts it anew."),
        ("machine=m&action=retire", "This retires the whole machine"),
        ("machine=m&element=belt&action=retire", "This retires “belt”"),
        ("machine=old&action=overhaul", "puts it back in service"),
    ] {
        let (status, page) = submit(&server, fields);
        assert!(status == 400 && page.contains(question), "{page}");
    }
    assert_eq!(server.logged(), "");
    assert_eq!(submit(&server, "machine=m&action=retire&confirmed=true").0, 303);
    assert!(server.logged().contains(r#""action":"retire""#));
}
