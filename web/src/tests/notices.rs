use serde_json::json;
use wearline_common::Subject;
use wearline_schemas::Notice;

use super::*;

fn quarantined(machine: &str, id: &str) -> Projection {
    let notices = vec![Notice::new(Notice::QUARANTINED, format!("bug {id}"))];
    let verdict = Some(format!("{}bug {id}", Notice::QUARANTINED_VERDICT));
    Projection {
        id: id.to_owned(),
        machine: machine.to_owned(),
        time: as_of(),
        verdict,
        notices,
        ..Projection::default()
    }
}

#[test]
fn notices_of_this_instance_and_of_projections_are_joined_without_duplicates() {
    let server = TestServer::start("");
    assert_eq!(server.json("/api/notices"), json!([]));
    let mut doubted = projection("a", Some(1));
    doubted.notices.push(Notice { element: Some("belt".to_owned()), ..Notice::new("odd_unit", "<b>large</b>") });
    for projection in [doubted, quarantined("here", "1"), quarantined("elsewhere", "2")] {
        server.publish(projection);
    }
    let local = server.health.notices();
    local.hold(Subject::machine("here"), Notice::new(Notice::QUARANTINED, "bug 1"));
    local.raise(Subject::part("source mqtt"), Notice::new("backlog", "late"));
    local.raise(Subject::machine("new"), Notice::new("odd_unit", "no projection yet"));

    let messages = |query: &str| column(&server.json(&format!("/api/notices?{query}")), "message").join("|");
    assert_eq!(messages(""), "bug 2|bug 1|late|<b>large</b>|no projection yet");
    assert_eq!(messages("kind=quarantined&offset=1&limit=5"), "bug 1");
    assert_eq!([messages("machine=here"), messages("machine=here&kind=backlog")], ["bug 1", ""]);
    let expected = json!([{
        "kind": "odd_unit", "machine": "a", "part": null, "element": "belt", "parameter": null,
        "message": "<b>large</b>", "time": "2020-01-05T20:00:00Z",
    }]);
    assert_eq!(server.json("/api/notices?machine=a"), expected);

    for path in ["/", "/notices", "/machine?name=a"] {
        assert!(server.text(path).contains("&lt;b&gt;large"), "{path}");
    }
    assert!(server.text("/").contains("All 5 notices"));
    assert!(status_and_body(server.get("/machine?name=new")).1.contains("no projection yet"));
}

#[test]
fn machines_with_nothing_to_report_are_not_decoded() {
    let server = TestServer::start("");
    server.publish(projection(r#""alerts":[{"notices":[{"#, Some(1)));
    let context = StatusContext { now: as_of(), plant: &PlantSettings::default() };
    assert!(server.output_cache.with_possible_alerts(&context).is_empty());
    assert!(server.output_cache.with_possible_notices().is_empty());
}

#[test]
fn a_quarantined_machine_leads_those_of_unknown_status_and_shows_no_figures() {
    let server = TestServer::start("");
    for (name, days) in [("overdue", Some(-1)), ("soon", Some(1)), ("a-quiet", None)] {
        server.publish(projection(name, days));
    }
    // As from another instance, in the one format that has no field for notices.
    let output = Output::Projection(with_alert(quarantined("m", "1"), Severity::Warning).into());
    let payload = Encoder::avro_single_object(AvroVersion::V1).encode(&output);
    server.output_cache.publish(Published { channel: Channel::Projections, key: "m".to_owned(), payload });
    assert_eq!(column(&server.json("/api/machines"), "machine"), ["overdue", "soon", "m", "a-quiet"]);

    let (list, page) = (server.text("/?search=m"), server.text("/machine?name=m"));
    assert!(list.contains("1 quarantined"));
    for html in [list, page] {
        assert!(["Quarantined", "bug 1", "m is silent"].iter().all(|text| html.contains(text)));
        assert!(!["No date", "points to a date", "MTBF", "Failures"].iter().any(|text| html.contains(text)));
    }
}

#[test]
fn a_command_is_stored_only_for_quarantined_machines_and_its_effect_is_reported() {
    let server = TestServer::start("");
    for projection in [quarantined("a", "1"), quarantined("b", "2"), projection("healthy", None)] {
        server.publish(projection);
    }
    let post = |body: &str| server.post("/api/quarantine/release", body);
    let refused = ["", r#"{"machines":[]}"#, r#"{"machines":["a","healthy"]}"#, r#"{"machines":["unknown"]}"#];
    assert_eq!(refused.map(|body| status_and_body(post(body)).0), [400, 400, 409, 409]);
    assert_eq!(server.logged(), "");

    let request = post(r#"{"machines":["b","a"]}"#);
    let pending = std::thread::spawn(|| status_and_body(request));
    while server.logged().is_empty() && !pending.is_finished() {
        std::thread::yield_now();
    }
    assert_eq!(server.logged().matches(r#""action":"release""#).count(), 2);
    server.publish(projection("a", None));
    server.publish(quarantined("b", "3"));
    let (status, body) = pending.join().unwrap();
    let expected = json!([
        {"machine": "a", "outcome": "done", "message": null},
        {"machine": "b", "outcome": "quarantined_again", "message": "bug 3"},
    ]);
    assert_eq!((status, serde_json::from_str::<Value>(&body).unwrap()), (200, expected));
}
