use serde_json::json;
use wearline_ingest::{Origin, decode_own};
use wearline_schemas::{Collect, Details, Event, ParameterProjection, Reject};

use super::views::submit;
use super::*;

type Fields = Vec<(String, String)>;

/// An archive that holds these lines, in their order of arrival.
pub(super) fn lookup(lines: Arc<Mutex<Result<String, String>>>) -> ArchiveLookup {
    struct Each<F>(F);
    impl<F: FnMut(Event<'_>)> Collect for Each<F> {
        fn event(&mut self, event: Event<'_>) {
            self.0(event);
        }

        fn reject(&mut self, reject: Reject) {
            panic!("{reject:?}");
        }
    }
    Arc::new(move |selection, each| {
        let mut sequence = 0;
        let mut selected = Each(|event: Event<'_>| {
            sequence += 1;
            let is_of_machine = selection.machines.as_ref().unwrap().contains(event.machine);
            if is_of_machine && selection.event_type == Some(event.event_type()) {
                each(Event { details: Details { sequence: Some(sequence), ..event.details }, ..event });
            }
        });
        let context = DecodeContext { timezone: jiff::tz::TimeZone::UTC, limits: Limits::default() };
        let origin = Origin { source: "test", position: &"", received: None };
        let lines = lines.lock().unwrap().clone()?;
        lines.lines().for_each(|line| decode_own(line.as_bytes(), &origin, &context, &mut selected));
        Ok(())
    })
}

fn between<'a>(text: &'a str, start: &str, end: &str) -> &'a str {
    let rest = text.split_once(start).unwrap_or_else(|| panic!("no {start} in {text}")).1;
    rest.split(end).next().unwrap()
}

/// What a browser would send for the first form with this label.
fn form(page: &str, label: &str) -> Fields {
    let form = between(page, &format!(r#"aria-label="{label}""#), "</form>");
    let plain =
        |text: &str| text.replace("&quot;", "\"").replace("&lt;", "<").replace("&gt;", ">").replace("&amp;", "&");
    let inputs = form.split("<input").skip(1).filter(|input| !input.starts_with(r#" type="checkbox""#));
    let selects = form.split("<select").skip(1).map(|select| {
        let chosen = select.split("</select>").next().unwrap().split("<option").find(|it| it.contains(" selected"));
        (select, chosen.unwrap_or(select))
    });
    let field = |(name, value)| (between(name, "name=\"", "\"").to_owned(), plain(between(value, "value=\"", "\"")));
    inputs.map(|input| (input, input)).chain(selects).map(field).collect()
}

/// Returns the page that follows.
#[track_caller]
fn send(server: &TestServer, path: &str, fields: &Fields, typed: &[(&str, &str)]) -> String {
    let untouched = fields.iter().map(|(name, value)| (&**name, &**value));
    let all = untouched.filter(|(name, _)| typed.iter().all(|it| it.0 != *name)).chain(typed.iter().copied());
    let body: Vec<_> = all.map(|(name, value)| format!("{name}={}", encoded(value))).collect();
    let request = server.post(path, &body.join("&")).header("content-type", "application/x-www-form-urlencoded");
    let response = request.send().unwrap();
    match response.headers().get("location") {
        Some(next) => server.text(&format!("/{}", next.to_str().unwrap())),
        None => response.text().unwrap(),
    }
}

fn events(server: &TestServer) -> Vec<Value> {
    server.logged().lines().map(|line| serde_json::from_str(line).unwrap()).collect()
}

/// A server whose machine `m` has these events in the archive.
fn with_archived(events: &[Value]) -> TestServer {
    let server = TestServer::start("");
    let mut machine = projection("m", None);
    let slip = ParameterProjection { parameter: "slip".to_owned(), value: Some(3.0), ..Default::default() };
    machine.elements[0].parameters.push(slip);
    server.publish(machine);
    *server.archived.lock().unwrap() = Ok(events.iter().map(|event| format!("{event}\n")).collect());
    server
}

fn work(action: &str, day: u32) -> Value {
    json!({"machine": "m", "element": "belt", "action": action, "time": format!("2020-01-{day:02}T00:00:00Z")})
}

fn with(mut event: Value, more: Value) -> Value {
    event.as_object_mut().unwrap().extend(more.as_object().unwrap().clone());
    event
}

/// Each entry's first line, without its time. A withdrawn one starts with a minus.
fn titles(page: &str) -> Vec<String> {
    let title =
        |item: &str| format!("{}{}", if item.starts_with("<s>") { "-" } else { "" }, between(item, "<bdi>", "<"));
    page.split(r#"<div class="title">"#).skip(1).map(title).collect()
}

#[test]
fn a_form_that_is_sent_twice_is_one_event_and_other_values_are_another() {
    let server = with_archived(&[]);
    let fields = form(&server.text("/record?machine=m"), "Hand measurement");
    for value in ["3.1", "3.1", "3.2"] {
        send(&server, "/record", &fields, &[("element", "belt"), ("parameter", "slip"), ("value", value)]);
    }
    let [first, again, other] = &events(&server)[..] else { panic!("{}", server.logged()) };
    assert!(first == again && first["id"].is_string() && first["id"] != other["id"]);
    assert_eq!(titles(&server.text("/entries?machine=m")), ["belt · slip 3.2", "belt · slip 3.1"]);
}

#[test]
fn a_far_value_and_a_meter_that_goes_back_need_confirming() {
    let server =
        with_archived(&[json!({"type": "usage", "machine": "old-m", "time": "2020-01-01T00:00:00Z", "value": 1250})]);
    for (fields, question) in [
        ("machine=m&element=belt&parameter=slip&value=31", "31 is far from the last value, 3."),
        ("machine=m&type=usage&value=126", "The meter goes back: it showed 1250"),
        ("machine=m&type=stop&time=2020-01-02T08:00&end=2020-02-02T09:00", "This stop lasts 31 days"),
    ] {
        let (before, (status, page)) = (server.logged(), submit(&server, fields));
        assert!(status == 400 && page.contains(question) && server.logged() == before, "{page}");
        assert_eq!(submit(&server, &format!("{fields}&confirmed=true")).0, 303);
    }
}

#[test]
fn a_breakdown_has_an_end_or_a_duration_and_work_has_a_cost() {
    let server = with_archived(&[]);
    let stop = "machine=m&type=stop&element=belt&reason=torn&by=Ann&note=again";
    for period in [
        "time=2020-01-02T09:00&end=2020-01-02T10:30",
        "time=2020-01-02T09:00&duration=1:30",
        "end=2020-01-02T10:30&duration=1h+30m",
    ] {
        assert_eq!(submit(&server, &format!("{stop}&{period}")).0, 303);
    }
    for event in events(&server) {
        let period = json!({"start": "2020-01-02T00:00:00Z", "end": "2020-01-02T01:30:00Z"});
        let rest = json!({"kind": "failure", "element": "belt", "reason": "torn", "by": "Ann", "note": "again"});
        assert_eq!(event, with(with(event.clone(), period), rest));
    }
    for (period, message) in [
        ("duration=90", "Write the duration"),
        ("end=2020-01-02T10:30", "Give the start"),
        ("time=2020-01-02T11:00&end=2020-01-02T10:30", "before the start"),
        ("time=2020-01-02T09:00&end=2020-01-02T10:30&duration=1h", "disagree"),
    ] {
        assert!(submit(&server, &format!("{stop}&{period}")).1.contains(message), "{period}");
    }
    assert_eq!(submit(&server, "machine=m&action=repair&cost=99.5").0, 303);
    assert_eq!(events(&server)[3]["cost"], 99.5);
}

#[test]
fn a_new_entry_can_be_undone_and_so_can_the_undo() {
    let server = with_archived(&[]);
    let page = send(&server, "/record", &form(&server.text("/record?machine=m"), "Replacement or other work"), &[]);
    let page = send(&server, "/entries", &form(&page, "Undo"), &[]);
    assert_eq!(titles(&page), ["-Replace · all elements"]);
    let page = send(&server, "/entries", &form(&page, "Undo"), &[]);
    assert_eq!(titles(&page), ["Replace · all elements"]);
    send(&server, "/entries", &form(&page, "Undo"), &[]);
    let [entered, withdrawn, restored, again] = &events(&server)[..] else { panic!("{}", server.logged()) };
    assert_eq!(*withdrawn, json!({"type": "withdrawal", "machine": "m", "id": entered["id"]}));
    assert_eq!(*restored, with(entered.clone(), json!({"revision": 1})));
    assert_eq!(*again, with(withdrawn.clone(), json!({"revision": 2})));
}

#[test]
fn a_correction_keeps_the_id_and_the_exact_time_and_is_undone_with_a_higher_revision() {
    let place = json!({"type": "reading", "machine": "old-m", "element": "belt", "parameter": "slip", "id": "7"});
    let typo = with(place, json!({"time": "2020-01-01T00:00:01.5Z", "value": 31.0}));
    let server = with_archived(std::slice::from_ref(&typo));
    let fields = form(&server.text("/entries?machine=m"), "Correction");
    let page = send(&server, "/record", &fields, &[("value", "3.1"), ("by", "<b>Ann"), ("note", "typo")]);
    assert!(page.contains("Corrected by <bdi>&lt;b&gt;Ann") && page.contains("belt · slip 31"), "{page}");
    assert_eq!(titles(&page), ["belt · slip 3.1"]);
    let page = send(&server, "/entries", &form(&page, "Undo the correction"), &[("by", "Bo")]);
    assert_eq!(titles(&page), ["belt · slip 31"]);
    let corrected = with(typo.clone(), json!({"value": 3.1, "by": "<b>Ann", "note": "typo", "revision": 1}));
    assert_eq!(events(&server), [corrected, with(typo, json!({"by": "Bo", "revision": 2}))]);

    // Once they are archived too, each is still listed once.
    server.archived.lock().unwrap().as_mut().unwrap().push_str(&server.logged());
    let page = server.text("/entries?machine=old-m");
    assert!(between(&page, "<ol>", "</ol>").matches("<li>").count() == 3 && !page.contains("not archived"));
}

#[test]
fn an_entry_without_an_id_is_changed_alone() {
    let server = with_archived(&[work("inspect", 1), work("replace", 1), work("repair", 2)]);
    let of_replacement = |page: &str, label| {
        let is_it = |item: &&str| !item.starts_with("<strong><bdi>Inspect") && item.contains("Replace · belt");
        form(page.split(r#"<div class="title">"#).skip(1).find(is_it).unwrap(), label)
    };
    let page = server.text("/entries?machine=m");
    let page = send(&server, "/record", &of_replacement(&page, "Correction"), &[("action", "overhaul")]);
    assert_eq!(titles(&page), ["Repair · belt", "Overhaul · belt", "Inspect · belt"]);
    assert_eq!(page.matches(r#"class="badge"#).count(), 1);
    let sent = events(&server);
    assert_eq!(column(&json!(sent), "type"), ["withdrawal", "maintenance", "maintenance"]);
    assert_eq!((&sent[0]["of"], &sent[1]["action"]), (&json!("maintenance"), &json!("inspect")));

    let page = send(&server, "/entries", &form(&page, "Undo"), &[]);
    assert_eq!(titles(&page), ["Repair · belt", "Replace · belt", "Inspect · belt"]);
    let page = send(&server, "/entries", &of_replacement(&page, "Withdraw"), &[]);
    assert_eq!(titles(&page), ["Repair · belt", "-Replace · belt", "Inspect · belt"]);
}

#[test]
fn stops_of_one_date_are_separate_entries() {
    let stop = |hours: u32| {
        let end = format!("2020-01-01T{hours:02}:00:00Z");
        json!({"type": "stop", "machine": "m", "start": "2020-01-01T00:00:00Z", "end": end, "date_only": true})
    };
    let server = with_archived(&[stop(2), stop(3), stop(1)]);
    let page = send(&server, "/entries", &form(&server.text("/entries?machine=m"), "Withdraw"), &[]);
    assert_eq!(column(&json!(events(&server)), "type"), ["withdrawal", "stop", "stop"]);
    let withdrawn = titles(&page).iter().filter(|title| title.starts_with('-')).count();
    assert_eq!((titles(&page).len(), withdrawn), (3, 1));
}

#[test]
fn a_withdrawal_takes_every_version_and_no_other_user_of_the_id() {
    let id = |event, id: &str| with(event, json!({"id": id}));
    let stop = json!({"machine": "m", "start": "2020-01-01T00:00:00Z", "id": "7"});
    let reused = [1, 2, 3].map(|day| id(work("inspect", day), "round"));
    let server =
        with_archived(&[&[id(work("repair", 4), "7"), id(work("replace", 5), "7"), stop], &reused[..]].concat());
    let page = send(&server, "/entries", &form(&server.text("/entries?machine=m"), "Withdraw"), &[]);
    let page = send(&server, "/entries", &form(&page, "Withdraw"), &[]);
    let inspect = "Inspect · belt";
    assert_eq!(titles(&page), ["-Replace · belt", "-Inspect · belt", inspect, inspect, "Breakdown · no end"]);
    let page = send(&server, "/entries", &form(&page, "Undo"), &[]);
    assert_eq!(titles(&page)[1..4], [inspect; 3]);
}

#[test]
fn the_api_takes_corrections_and_withdrawals_and_refuses_one_that_names_nothing() {
    let server = with_archived(&[]);
    let post = |body: Value| status_and_body(server.post("/api/events", &body.to_string()));
    let [first, second] = ["replace", "repair"].map(|action| with(work(action, 1), json!({"id": "7"})));
    assert!(
        post(json!([first, second, {"type": "withdrawal", "machine": "m", "id": "7"}])).1.contains(r#""accepted":3"#)
    );
    assert_eq!(titles(&server.text("/entries?machine=m")), ["-Repair · belt"]);
    post(second);
    assert_eq!(titles(&server.text("/entries?machine=m")), ["-Repair · belt"]);
    let (status, answer) = post(json!({"type": "withdrawal", "machine": "m"}));
    assert!(status == 400 && answer.contains("needs the `id`"), "{answer}");

    server.log.outcome.send_replace(Some(Err(Unavailable("the disk is full".to_owned()))));
    assert_eq!(post(work("inspect", 2)).0, 503);
    let page = server.text("/entries?machine=m");
    assert_eq!(titles(&page), ["-Repair · belt"]);
    let page = send(&server, "/entries", &form(&page, "Undo the withdrawal"), &[]);
    assert!(page.contains("the disk is full") && !form(&page, "Send it again").is_empty());
}

#[test]
fn the_list_is_bounded_reaches_older_entries_and_survives_the_archive() {
    let meter = |hour: i64| json!({"type": "usage", "machine": "m", "time": as_of() - Span::from_minutes(60 * hour), "value": hour});
    let sensor: Value = serde_json::from_str(READING).unwrap();
    let server = with_archived(&(0..2_100).map(meter).chain([sensor]).collect::<Vec<_>>());
    let page = server.text("/entries?machine=m");
    assert!(titles(&page)[0] == "Meter 0" && page.contains("1–25 of 2,000") && page.contains("Choose a day"));
    assert_eq!(titles(&server.text("/entries?machine=m&type=usage&until=2019-10-11"))[0], "Meter 2070");

    *server.archived.lock().unwrap() = Err("the disk is gone".to_owned());
    submit(&server, "machine=m&action=inspect");
    let page = server.text("/entries?machine=m");
    assert!(page.contains("the disk is gone") && titles(&page) == ["Inspect · all elements"]);
}

#[test]
fn an_alias_leads_to_the_present_machine() {
    let server = with_archived(&[]);
    server.publish(Projection { retired: Some(as_of()), ..projection("old-m", None) });
    assert_eq!(server.get("/machine?name=old-m").send().unwrap().headers()["location"], "machine?name=m");
    assert_eq!(server.json("/api/machines/old-m")["machine"], "m");
    assert_eq!(server.json("/api/detail/old-m"), server.json("/api/detail/m"));
    assert_eq!(submit(&server, "machine=old-m&element=belt&action=repair").0, 303);
    assert_eq!(events(&server)[0]["machine"], "m");
}

#[test]
fn a_link_or_another_site_changes_no_entry() {
    let server = with_archived(&[]);
    let withdrawal = encoded(r#"{"type":"withdrawal","machine":"m","id":"7"}"#);
    let page = server.text(&format!("/record?original={}&withdraw={withdrawal}", encoded(READING)));
    assert!(!page.contains("withdrawal"));
    let request = server.post("/entries", &format!("withdraw={withdrawal}")).header("sec-fetch-site", "cross-site");
    assert_eq!((status_and_body(request).0, server.logged()), (403, String::new()));
}
