use serde_json::json;
use wearline_schemas::Reject;

use super::*;

#[test]
fn machines_are_ranked_and_alerts_are_the_open_ones() {
    let service = Service::start("");
    assert_eq!(service.json("/api/machines"), json!([]));
    service.publish(projection("a-quiet", None));
    service.publish(with_alert(projection("silent", None), Severity::Critical));
    service.publish(projection("later", Some(30)));
    service.publish(with_alert(projection("soon", Some(2)), Severity::Warning));

    let machines = service.json("/api/machines");
    assert_eq!(column(&machines, "machine"), ["soon", "later", "silent", "a-quiet"]);
    assert_eq!(column(&machines, "type"), ["projection"; 4]);
    assert_eq!(column(&service.json("/api/machines?offset=1&limit=2"), "machine"), ["later", "silent"]);
    assert_eq!(column(&service.json("/api/machines?search=BELT+late"), "machine"), ["later"]);
    let alerts = service.json("/api/alerts");
    assert_eq!((column(&alerts, "machine"), column(&alerts, "type")), (vec!["silent", "soon"], vec!["alert"; 2]));

    service.publish(projection("soon", Some(60)));
    assert_eq!(column(&service.json("/api/machines?limit=2"), "machine"), ["later", "soon"]);
    assert_eq!(column(&service.json("/api/alerts"), "machine"), ["silent"]);
}

#[test]
fn any_name_finds_its_machine() {
    let service = Service::start("");
    for name in HOSTILE_NAMES {
        let path = format!("/api/machines/{}", encoded(name));
        assert_eq!(answer(service.get(&path)).0, 404);
        service.publish(projection(name, Some(1)));
        assert_eq!(service.json(&path)["machine"], name);
    }
}

#[test]
fn avro_and_compressed_projections_are_served_as_the_same_json() {
    let service = Service::start("");
    for index in 0..2_100 {
        service.publish(projection(&index.to_string(), None));
    }
    let output = Output::Projection(projection("avro", Some(1)).into());
    let payload = Encoder::avro_single_object().encode(&output);
    service.output_cache.publish(Published { channel: Channel::Projections, key: "avro".to_owned(), payload });
    let machines = service.json("/api/machines");
    assert_eq!(machines.as_array().unwrap().len(), 2_101);
    assert_eq!(machines[0], serde_json::to_value(&output).unwrap());
}

#[test]
fn only_the_latest_rejects_are_kept() {
    let service = Service::start("");
    let publish = |position: usize, payload: &[u8]| {
        let reject = Output::Reject(Reject::new("s", &position.to_string(), "bad", payload, None));
        let payload = Encoder::json().encode(&reject);
        service.output_cache.publish(Published { channel: Channel::Rejects, key: "s".to_owned(), payload });
    };
    (0..1_005).for_each(|position| publish(position, b"x"));
    let rejects = service.json("/api/rejects");
    assert_eq!((column(&rejects, "position")[0], column(&rejects, "type")), ("1004", vec!["reject"; 1_000]));
    (0..200).for_each(|position| publish(position, &[b'x'; 16_000]));
    assert!(service.text("/api/rejects").len() < 2_200_000);
}

#[test]
fn detail_tells_an_unknown_machine_from_one_out_of_reach() {
    let service = Service::start("");
    service.publish(projection("elsewhere", None));
    assert_eq!(service.json("/api/detail/m")["curves"], json!([]));
    assert_eq!(["elsewhere", "none"].map(|name| answer(service.get(&format!("/api/detail/{name}"))).0), [503, 404]);
}

#[test]
fn events_are_taken_under_any_content_type() {
    let service = Service::start("");
    assert_eq!(answer(service.post("/api/events", READING)).0, 200);
    for kind in ["application/json", "application/x-www-form-urlencoded", "text/plain", "application/x-ndjson"] {
        let (status, text) = answer(service.post("/api/events", READING).header("content-type", kind));
        assert_eq!((status, text.as_str()), (200, r#"{"accepted":1,"rejected":0,"rejects":[]}"#));
    }
    assert_eq!(service.logged().lines().count(), 5);
    assert!(service.text("/metrics").contains("wearline_http_events_total"));
}

#[test]
fn a_bad_event_is_answered_and_logged_and_its_neighbours_count() {
    let service = Service::start("");
    let (status, text) = answer(service.post("/api/events", &format!("{READING}\n{{\"machine\":\"odd\"}}\n{READING}")));
    let receipt: Value = serde_json::from_str(&text).unwrap();
    assert_eq!((status, &receipt["accepted"], &receipt["rejected"]), (200, &json!(2), &json!(1)));
    assert_eq!(column(&receipt["rejects"], "payload"), [r#"{"machine":"odd"}"#]);
    assert!(service.logged().contains("odd"));
    assert_eq!(["nonsense", " ", "[]"].map(|body| answer(service.post("/api/events", body)).0), [400, 400, 200]);
}

#[test]
fn the_answer_waits_for_the_log_and_tells_when_it_fails() {
    let service = Service::start("");
    service.log.outcome.send_replace(None);
    let request = service.post("/api/events", READING);
    let pending = std::thread::spawn(|| request.send().unwrap());
    while service.logged().is_empty() {
        std::thread::yield_now();
    }
    service.text("/healthz");
    assert!(!pending.is_finished());
    service.log.outcome.send_replace(Some(Err(Unavailable("the disk is full".to_owned()))));
    let response = pending.join().unwrap();
    assert_eq!((response.status().as_u16(), response.headers().contains_key("retry-after")), (503, true));
    assert!(response.text().unwrap().contains("the disk is full"));
}

#[test]
fn a_source_in_trouble_is_not_ready_and_a_sink_is_only_listed() {
    let service = Service::start("");
    service.health.set_unhealthy("sink chat", "no answer");
    assert_eq!(service.json("/readyz"), json!({ "ready": true, "problems": { "sink chat": "no answer" } }));
    service.health.set_unhealthy("source mqtt", "not subscribed");
    assert_eq!(["/readyz", "/healthz"].map(|path| answer(service.get(path)).0), [503, 200]);
    assert!(service.text("/").contains("not subscribed"));
    service.health.set_healthy("source mqtt");
    assert_eq!(answer(service.get("/readyz")).0, 200);
}
