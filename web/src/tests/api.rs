use serde_json::json;
use wearline_schemas::Reject;

use super::*;

#[test]
fn machines_are_ranked_and_alerts_are_the_open_ones() {
    let server = TestServer::start("");
    assert_eq!(server.json("/api/machines"), json!([]));
    server.publish(projection("a-quiet", None));
    server.publish(with_alert(projection("silent", None), Severity::Critical));
    server.publish(projection("later", Some(30)));
    server.publish(with_alert(projection("soon", Some(2)), Severity::Warning));

    let machines = server.json("/api/machines");
    assert_eq!(column(&machines, "machine"), ["silent", "soon", "later", "a-quiet"]);
    assert_eq!(column(&machines, "type"), ["projection"; 4]);
    assert_eq!(column(&server.json("/api/machines?offset=1&limit=2"), "machine"), ["soon", "later"]);
    assert_eq!(column(&server.json("/api/machines?search=BELT+late"), "machine"), ["later"]);
    let alerts = server.json("/api/alerts");
    assert_eq!((column(&alerts, "machine"), column(&alerts, "type")), (vec!["silent", "soon"], vec!["alert"; 2]));

    server.publish(projection("soon", Some(60)));
    assert_eq!(column(&server.json("/api/machines?offset=2"), "machine"), ["soon", "a-quiet"]);
    assert_eq!(column(&server.json("/api/alerts"), "machine"), ["silent"]);
}

#[test]
fn any_name_finds_its_machine() {
    let server = TestServer::start("");
    for name in HOSTILE_NAMES {
        let path = format!("/api/machines/{}", encoded(name));
        assert_eq!(status_and_body(server.get(&path)).0, 404);
        server.publish(projection(name, Some(1)));
        assert_eq!(server.json(&path)["machine"], name);
    }
}

#[test]
fn avro_and_compressed_projections_are_served_as_the_same_json() {
    let server = TestServer::start("");
    for index in 0..2_100 {
        server.publish(projection(&index.to_string(), None));
    }
    let output = Output::Projection(projection("avro", Some(1)).into());
    let payload = Encoder::avro_single_object(AvroVersion::V1).encode(&output);
    server.output_cache.publish(Published { channel: Channel::Projections, key: "avro".to_owned(), payload });
    let machines = server.json("/api/machines");
    assert_eq!(machines.as_array().unwrap().len(), 2_101);
    let mut expected = json!(output);
    (expected["status"], expected["elements"][0]["status"]) = (json!("soon"), json!("soon"));
    assert_eq!(machines[0], expected);
}

#[test]
fn only_the_latest_rejects_are_kept() {
    let server = TestServer::start("");
    let publish = |position: usize, payload: &[u8]| {
        let reject = Output::Reject(Reject::new("s", &position.to_string(), "bad", payload, None));
        let payload = Encoder::json().encode(&reject);
        server.output_cache.publish(Published { channel: Channel::Rejects, key: "s".to_owned(), payload });
    };
    (0..1_005).for_each(|position| publish(position, b"x"));
    let rejects = server.json("/api/rejects");
    assert_eq!((column(&rejects, "position")[0], column(&rejects, "type")), ("1004", vec!["reject"; 1_000]));
    (0..200).for_each(|position| publish(position, &[b'x'; 16_000]));
    assert!(server.text("/api/rejects").len() < 2_200_000);
}

#[test]
fn detail_is_404_for_an_unknown_machine_and_503_for_unreadable_state() {
    let server = TestServer::start("");
    server.publish(projection("elsewhere", None));
    assert_eq!(server.json("/api/detail/m")["curves"], json!([]));
    assert_eq!(
        ["elsewhere", "none"].map(|name| status_and_body(server.get(&format!("/api/detail/{name}"))).0),
        [503, 404]
    );
}

#[test]
fn events_are_taken_under_any_content_type() {
    let server = TestServer::start("");
    assert_eq!(status_and_body(server.post("/api/events", READING)).0, 200);
    for kind in ["application/json", "application/x-www-form-urlencoded", "text/plain", "application/x-ndjson"] {
        let (status, text) = status_and_body(server.post("/api/events", READING).header("content-type", kind));
        assert_eq!((status, text.as_str()), (200, r#"{"accepted":1,"rejected":0,"rejects":[]}"#));
    }
    assert_eq!(server.logged().lines().count(), 5);
    assert!(server.text("/metrics").contains("wearline_http_events_total"));
}

#[test]
fn a_bad_event_is_rejected_and_the_rest_of_the_batch_is_stored() {
    let server = TestServer::start("");
    let (status, text) =
        status_and_body(server.post("/api/events", &format!("{READING}\n{{\"machine\":\"odd\"}}\n{READING}")));
    let response: Value = serde_json::from_str(&text).unwrap();
    assert_eq!((status, &response["accepted"], &response["rejected"]), (200, &json!(2), &json!(1)));
    assert_eq!(column(&response["rejects"], "payload"), [r#"{"machine":"odd"}"#]);
    assert!(server.logged().contains("odd"));
    assert_eq!(
        ["nonsense", " ", "[]"].map(|body| status_and_body(server.post("/api/events", body)).0),
        [400, 400, 200]
    );
}

#[test]
fn the_response_waits_for_the_log_and_reports_its_failure() {
    let server = TestServer::start("");
    server.log.outcome.send_replace(None);
    let request = server.post("/api/events", READING);
    let pending = std::thread::spawn(|| request.send().unwrap());
    while server.logged().is_empty() {
        std::thread::yield_now();
    }
    server.text("/healthz");
    assert!(!pending.is_finished());
    server.log.outcome.send_replace(Some(Err(Unavailable("the disk is full".to_owned()))));
    let response = pending.join().unwrap();
    assert_eq!((response.status().as_u16(), response.headers().contains_key("retry-after")), (503, true));
    assert!(response.text().unwrap().contains("the disk is full"));
}

#[test]
fn an_unhealthy_source_fails_readiness_and_an_unhealthy_sink_is_only_listed() {
    let server = TestServer::start("");
    server.health.set_unhealthy("sink chat", "no answer");
    assert_eq!(server.json("/readyz"), json!({ "ready": true, "problems": { "sink chat": "no answer" } }));
    server.health.set_unhealthy("source mqtt", "not subscribed");
    assert_eq!(["/readyz", "/healthz"].map(|path| status_and_body(server.get(path)).0), [503, 200]);
    assert!(server.text("/").contains("not subscribed"));
    server.health.set_healthy("source mqtt");
    assert_eq!(status_and_body(server.get("/readyz")).0, 200);
}

#[test]
fn each_readiness_route_fails_only_for_the_parts_that_it_needs() {
    let server = TestServer::start("");
    for (part, expected) in [
        (wearline_engine::ARCHIVE_PART, [200, 200]),
        ("sink chat", [200, 200]),
        ("source mqtt", [503, 200]),
        ("engine", [503, 200]),
        ("log", [503, 503]),
        ("plant view", [503, 503]),
    ] {
        server.health.set_unhealthy(part, "it is away");
        let answers = ["/readyz", "/readyz/http"].map(|path| status_and_body(server.get(path)));
        assert_eq!([answers[0].0, answers[1].0], expected, "{part}");
        assert!(answers.iter().all(|(_, body)| body.contains(&format!(r#""{part}":"it is away""#))));
        assert!(server.text("/").contains(&format!("<strong>{part}</strong>: it is away")));
        server.health.set_healthy(part);
    }
}
