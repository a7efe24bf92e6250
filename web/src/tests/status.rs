use serde_json::json;
use wearline_schemas::detail::WearCurve;
use wearline_schemas::{Notice, ParameterProjection, Status};

use super::views::report_of;
use super::*;

fn days_ago(days: i64) -> Time {
    as_of() - Span::from_days(days)
}

pub(super) fn slip_history() -> MachineDetail {
    let points = vec![(days_ago(21), 6.9), (days_ago(20), 7.0)];
    let curve = WearCurve { element: "belt".to_owned(), parameter: "slip".to_owned(), points, ..WearCurve::default() };
    MachineDetail { curves: vec![curve], ..MachineDetail::default() }
}

/// Gives the belt a parameter, and an open alert on it.
pub(super) fn with_slip_alert(projection: Projection, rule: Rule, severity: Severity) -> Projection {
    let mut projection = with_alert(projection, severity);
    let alert = &mut projection.alerts[0];
    (alert.rule, alert.element, alert.parameter) = (rule, Some("belt".to_owned()), Some("slip".to_owned()));
    let (parameter, due) = ("slip".to_owned(), projection.due);
    projection.elements[0].parameters.push(ParameterProjection {
        parameter,
        value: Some(7.0),
        due,
        ..Default::default()
    });
    projection
}

fn critical(machine: &str, due_in_days: Option<i64>) -> Projection {
    with_slip_alert(projection(machine, due_in_days), Rule::LimitReached, Severity::Critical)
}

fn stale(machine: &str) -> Projection {
    let mut projection = with_slip_alert(projection(machine, Some(30)), Rule::SensorFault, Severity::Warning);
    let slip = &mut projection.elements[0].parameters[0];
    (slip.stale, slip.last_good, slip.skippable_inspections) = (true, Some(days_ago(20)), Some(2));
    projection
}

fn publish_as_release_1_avro(server: &TestServer, projection: Projection) {
    let key = projection.machine.clone();
    let payload = Encoder::avro_single_object(AvroVersion::V1).encode(&Output::Projection(projection.into()));
    server.output_cache.publish(Published { channel: Channel::Projections, key, payload });
}

/// These columns of each row of the schedule, joined by `|`.
pub(super) fn schedule(server: &TestServer, columns: &[&str]) -> Vec<String> {
    let text = server.text("/api/schedule.csv");
    let mut reader = csv::Reader::from_reader(text.as_bytes());
    let rows = reader.deserialize::<std::collections::HashMap<String, String>>().map(Result::unwrap);
    rows.map(|row| columns.iter().map(|name| row[*name].as_str()).collect::<Vec<_>>().join("|")).collect()
}

pub(super) fn calendar(server: &TestServer) -> String {
    server.text("/api/schedule.ics").replace("\r\n ", "").replace("\\,", ",")
}

#[track_caller]
pub(super) fn assert_shows(text: &str, present: &[&str], absent: &[&str]) {
    for expected in present {
        assert!(text.contains(expected), "{expected:?} is not in:\n{text}");
    }
    for unwanted in absent {
        assert!(!text.contains(unwanted), "{unwanted:?} is in:\n{text}");
    }
}

#[test]
fn a_critical_machine_is_first_and_due_now_whatever_its_date() {
    for due_in_days in [Some(300), None] {
        let server = TestServer::start("");
        let mut machine = critical("charted", due_in_days);
        machine.verdict = due_in_days.map(|_| "Replace belt by October.".to_owned());
        let machines = [projection("a-overdue", Some(-5)), machine];
        machines.iter().for_each(|machine| server.publish(machine.clone()));

        let listed = server.json("/api/machines");
        assert_eq!(column(&listed, "machine"), ["charted", "a-overdue"]);
        assert_eq!(column(&listed, "status"), ["critical", "due"]);
        assert_eq!(listed[0]["elements"][0]["status"], "critical");
        let (plant, report) = (server.text("/"), report_of(&machines, &slip_history()));
        for html in [&plant, &report] {
            assert!(html.find(">charted<").unwrap() < html.find(">a-overdue<").unwrap());
        }
        for html in [plant, report, server.text("/machine?name=charted")] {
            let absent = ["In 10 months", "October", "No date", "\"good\"", "verdict good", "Reaches its"];
            assert_shows(&html, &["<strong class=\"critical\">Due now"], &absent);
        }

        server.pass_days(2);
        let expected = ["charted|belt|2020-01-06 05:00|critical", "a-overdue|belt|2020-01-01 05:00|due"];
        assert_eq!(schedule(&server, &["machine", "element", "due", "status"]), expected);
        assert_shows(&calendar(&server), &["DATE:20200108\r\nSUMMARY:Critical: charted: replace belt"], &[]);
    }
}

#[test]
fn the_critical_element_is_named_though_another_is_due_first() {
    let server = TestServer::start("");
    let mut machine = critical("m", None);
    let due = Some(as_of() + Span::from_days(3));
    machine.elements.insert(0, ElementProjection { element: "motor".to_owned(), due, ..Default::default() });
    (machine.element, machine.due) = (Some("motor".to_owned()), due);
    server.publish(machine);
    assert_shows(&server.text("/?search=belt"), &["Replace <bdi>belt"], &["motor"]);
    let page = server.text("/machine?name=m");
    assert!(page.find("\"name\">belt").unwrap() < page.find("\"name\">motor").unwrap());
    assert_eq!(schedule(&server, &["element", "status"]), ["belt|critical", "motor|soon"]);
}

#[test]
fn a_quarantined_machines_critical_alert_stays_in_the_schedule() {
    let server = TestServer::start("");
    let notices = vec![Notice::new(Notice::QUARANTINED, "a bug")];
    server.publish(Projection { notices, elements: Vec::new(), ..critical("m", None) });
    assert_eq!(schedule(&server, &["machine", "element", "status"]), ["m|belt|critical"]);
}

#[test]
fn a_silent_machine_becomes_overdue_with_no_new_projection() {
    let server = TestServer::start("");
    server.publish(Projection { status: Status::Ok, ..projection("m", Some(30)) });
    assert_shows(&server.text("/"), &["<strong class=\"good\">In 30 days"], &[" old"]);
    assert_eq!(server.json("/api/machines/m")["status"], "ok");
    server.pass_days(25);
    assert_eq!(server.json("/api/machines/m")["status"], "soon");

    server.pass_days(65);
    for path in ["/", "/machine?name=m"] {
        assert_shows(&server.text(path), &["Overdue by 60 days", "data 90 days old"], &["In 30 days", "\"good\""]);
    }
    let machine = &server.json("/api/machines")[0];
    assert_eq!([&machine["status"], &machine["elements"][0]["status"]], ["due", "due"]);
    assert_eq!(schedule(&server, &["status", "data_age_hours"]), ["due|2160"]);
    assert_shows(&calendar(&server), &["SUMMARY:Overdue: m", "data 90 days old", "DTSTAMP:20200404"], &[]);
}

#[test]
fn each_machine_has_its_own_horizon() {
    let server = TestServer::start("");
    server.publish(projection("quick", Some(20)));
    server.publish(projection("slow-1", Some(40)));
    let machines = server.json("/api/machines");
    assert_eq!([column(&machines, "machine"), column(&machines, "status")], [["slow-1", "quick"], ["soon", "ok"]]);
    assert_shows(&server.text("/"), &["\"warning\">In 40 days", "\"good\">In 20 days"], &[]);
}

#[test]
fn a_simulated_plant_and_a_report_count_from_the_newest_data() {
    let server = TestServer::start("");
    let machines = [projection("fresh", Some(30)), Projection { time: days_ago(90), ..projection("old", Some(-60)) }];
    machines.iter().for_each(|machine| server.publish(machine.clone()));
    server.output_cache.mark_simulated();
    server.pass_days(500);
    for html in [server.text("/"), report_of(&machines, &MachineDetail::default())] {
        assert_shows(&html, &["In 30 days", "Overdue by 60 days", "data 90 days old"], &[]);
    }
}

#[test]
fn a_missing_date_is_explained_in_plain_text() {
    let server = TestServer::start("");
    let mut machine = projection("m", None);
    machine.no_date = Some("No <b>trend</b>.".to_owned());
    machine.elements[0].no_date = Some("Too <b>few</b>.".to_owned());
    server.publish(machine);
    assert_shows(&server.text("/"), &["No date", "No &lt;b&gt;trend"], &["<b>"]);
    assert_shows(&server.text("/machine?name=m"), &["No &lt;b&gt;trend", "Too &lt;b&gt;few"], &["<b>"]);
}

#[test]
fn a_stale_date_is_marked_with_its_last_good_reading() {
    let server = TestServer::start("");
    server.publish(stale("charted"));
    let mark = "stale, last good reading 17 Dec";
    assert_shows(&server.text("/"), &[mark, "\"muted\">In 30 days"], &[]);
    let page = server.text("/machine?name=charted");
    assert_shows(&page, &[mark, "Last good reading 7 on 17 Dec"], &["Now ", "can be skipped"]);
    assert_eq!(schedule(&server, &["status", "stale", "last_good"]), ["unknown|true|2019-12-17 05:00"]);
    assert_shows(&calendar(&server), &["SUMMARY:Stale date: ", "stale, last good reading 2019-12-17 05:00"], &[]);
}

#[test]
fn projections_without_the_new_fields_still_get_a_status_and_their_notes() {
    let server = TestServer::start("");
    publish_as_release_1_avro(&server, stale("charted"));
    publish_as_release_1_avro(&server, critical("broken", Some(300)));
    publish_as_release_1_avro(&server, projection("healthy", Some(30)));
    let mut stored = json!(Output::Projection(projection("undated", None).into()));
    stored.as_object_mut().unwrap().retain(|field, _| !["status", "no_date", "notices"].contains(&field.as_str()));
    let (key, payload) = ("undated".to_owned(), stored.to_string().into_bytes());
    server.output_cache.publish(Published { channel: Channel::Projections, key, payload });

    let machines = server.json("/api/machines");
    assert_eq!(column(&machines, "machine"), ["broken", "charted", "healthy", "undated"]);
    assert_eq!(column(&machines, "status"), ["critical", "unknown", "ok", "unknown"]);
    let reason = machines[3]["no_date"].as_str().unwrap();
    assert_shows(&server.text("/"), &[reason, "stale, its sensor has a fault"], &[]);
    assert_shows(&server.text("/machine?name=charted"), &["Last good reading 7 on 17 Dec"], &["Now "]);
}
