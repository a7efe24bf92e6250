//! The date to plan for, routine tasks, and what is normal.

use wearline_schemas::{ParameterProjection, Status, TaskProjection};

use super::status::{assert_shows, calendar, schedule, slip_history, with_slip_alert};
use super::views::report_of;
use super::*;

fn in_days(days: i64) -> Option<Time> {
    Some(as_of() + Span::from_days(days))
}

/// Its belt fails in 40 days, or in 20 at the earliest.
fn due_at_failure(machine: &str) -> Projection {
    let (earliest, latest) = (in_days(20), in_days(70));
    let mut projection = Projection { earliest, latest, act_by: earliest, ..projection(machine, Some(40)) };
    let belt = &mut projection.elements[0];
    (belt.earliest, belt.latest, belt.act_by, belt.failure_chance) = (earliest, latest, earliest, Some(0.031));
    let parameter = "slip".to_owned();
    belt.parameters.push(ParameterProjection { parameter, due: belt.due, act_by: earliest, ..Default::default() });
    projection
}

/// Its belt must be greased in 2 days, and tightened in 12.
fn with_tasks(mut projection: Projection) -> Projection {
    let (due, basis) = (in_days(2), Some(Basis::Task));
    let task = |name: &str, due, last_done| TaskProjection { task: name.to_owned(), due, last_done };
    let tasks = vec![task("<b>grease", due, in_days(-28)), task("=tighten", in_days(12), None)];
    let (parameters, work) = (projection.elements.remove(0).parameters, Some("service".to_owned()));
    let element = "belt".to_owned();
    let belt = ElementProjection { element, due, basis, work, tasks, parameters, ..Default::default() };
    let element = Some(belt.element.clone());
    Projection { due, earliest: None, latest: None, act_by: None, basis, element, elements: vec![belt], ..projection }
}

#[test]
fn every_view_plans_for_the_early_date_and_names_the_median() {
    let server = TestServer::start("");
    server.publish(projection("a-plain", Some(30)));
    server.publish(due_at_failure("charted"));
    assert_eq!(column(&server.json("/api/machines"), "machine"), ["charted", "a-plain"]);
    let plant = server.text("/");
    assert_shows(&plant, &["In 20 days", "failure expected 15 Feb"], &["In 40 days"]);
    assert_eq!(plant.matches("failure expected").count(), 1);
    let present = ["In 20 days", "Act by 26 Jan 2020", "3% chance of failure within 7 days", "so act by 26 Jan"];
    assert_shows(&server.text("/machine?name=charted"), &present, &["In 40 days", "maintenance level around"]);
    let expected = ["charted|2020-02-15 05:00|2020-01-26 05:00", "a-plain|2020-02-05 05:00|2020-02-05 05:00"];
    assert_eq!(schedule(&server, &["machine", "due", "act_by"]), expected);
    let present = ["DATE:20200126\r\nSUMMARY:charted", "Failure is expected around 2020-02-15"];
    assert_shows(&calendar(&server), &present, &[]);

    server.pass_days(25);
    assert_shows(&server.text("/"), &["Overdue by 5 days"], &[]);
}

#[test]
fn the_element_to_act_on_first_leads_though_another_has_the_earlier_median() {
    let server = TestServer::start("");
    let mut machine = due_at_failure("m");
    let due = in_days(30);
    machine.elements.insert(0, ElementProjection { element: "motor".to_owned(), due, ..Default::default() });
    machine.due = due;
    server.publish(machine);
    assert_shows(&server.text("/"), &["Replace <bdi>belt", "In 20 days", "failure expected 15 Feb"], &["motor"]);
    let page = server.text("/machine?name=m");
    assert!(page.find("\"name\">belt").unwrap() < page.find("\"name\">motor").unwrap());
    assert_eq!(schedule(&server, &["element", "due"]), ["belt|2020-02-15 05:00", "motor|2020-02-05 05:00"]);
}

#[test]
fn a_task_is_named_as_text_and_not_shown_as_wear() {
    let server = TestServer::start("");
    let machine = with_tasks(projection("m", None));
    server.publish(machine.clone());
    let absent = ["<b>", ">Wear<", "class=\"meter"];
    assert_shows(&server.text("/"), &["Service <bdi>belt</bdi> · task <bdi>&lt;b&gt;grease", "In 2 days"], &absent);
    for html in [server.text("/machine?name=m"), report_of(&[machine], &MachineDetail::default())] {
        assert_shows(&html, &["Routine tasks", " Dec<", "=tighten", "Not recorded", "In 12 days"], &absent);
    }
}

#[test]
fn a_task_of_the_whole_machine_is_listed_beside_the_wear() {
    let server = TestServer::start("");
    server.publish(Projection { due: in_days(2), basis: Some(Basis::Task), element: None, ..projection("m", Some(9)) });
    assert_shows(&server.text("/"), &["Whole machine · routine task"], &[]);
    assert_shows(&calendar(&server), &["SUMMARY:m: routine task\r\n", "SUMMARY:m: replace belt"], &[]);
}

#[test]
fn the_schedule_has_every_task_and_the_wear_that_comes_after_them() {
    let server = TestServer::start("");
    server.publish(with_tasks(due_at_failure("m")));
    let expected =
        ["task|<b>grease|2020-01-08 05:00|soon", "task|'=tighten|2020-01-18 05:00|ok", "wear||2020-01-26 05:00|ok"];
    assert_eq!(schedule(&server, &["basis", "task", "act_by", "status"]), expected);
    let feed = calendar(&server);
    assert_shows(&feed, &["SUMMARY:m: <b>grease (belt)", "SUMMARY:m: maintain belt"], &[]);
    let ids: std::collections::BTreeSet<_> = feed.lines().filter(|line| line.starts_with("UID:")).collect();
    assert_eq!(ids.len(), 3);

    // Greasing is no answer to a critical alert.
    server.publish(with_tasks(with_slip_alert(projection("m", None), Rule::LimitReached, Severity::Critical)));
    assert_eq!(schedule(&server, &["task", "status"]), ["|critical", "<b>grease|soon", "'=tighten|ok"]);
}

#[test]
fn an_anomaly_is_not_green_and_leads_the_healthy_machines() {
    for due_in_days in [Some(90), None] {
        let server = TestServer::start("");
        let machine = Projection { status: Status::Ok, ..projection("m", due_in_days) };
        server.publish(with_slip_alert(machine, Rule::Anomaly, Severity::Warning));
        for path in ["/", "/machine?name=m"] {
            assert_shows(&server.text(path), &["badge warning\">unusual"], &["\"good\"", "verdict good", "l good"]);
        }
        server.publish(projection("healthy", Some(30)));
        server.publish(projection("soon", Some(3)));
        assert_eq!(column(&server.json("/api/machines"), "machine"), ["soon", "m", "healthy"]);
    }
}

#[test]
fn a_parameter_with_no_levels_is_charted_with_what_is_normal_now() {
    let page = |value, learned, normal: Option<[f64; 2]>| {
        let mut machine = projection("m", None);
        machine.elements[0].parameters.push(ParameterProjection {
            parameter: "slip".to_owned(),
            unit: Some("<b>".to_owned()),
            value: Some(value),
            at_equal_load: Some(8.25),
            normal_low: normal.map(|band| band[0]),
            normal_high: normal.map(|band| band[1]),
            learned: Some(learned),
            ..Default::default()
        });
        report_of(&[machine], &slip_history()).replace('\u{a0}', " ")
    };
    let present = ["<polyline", "<polygon", "Normal now is 6 to 7.5 &lt;b&gt;.", "(8.25 &lt;b&gt; at equal load)"];
    assert_shows(&page(7.0, 1.0, Some([6.0, 7.5])), &present, &["<b>", "learning", ">Wear<", "no date of its own"]);
    assert_shows(&page(9.0, 1.0, Some([6.0, 7.5])), &["Above normal, which now is 6 to 7.5"], &[]);
    assert_shows(&page(7.0, 0.999, None), &["learning what is normal: 99%", "learning 99%"], &["<polygon"]);
}
