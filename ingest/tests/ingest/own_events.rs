use rand::rngs::ChaCha8Rng;
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};
use wearline_ingest::DecodeContext;
use wearline_schemas::{Action, Body, Event, MachineState, Quality, Span, StopKind, Time};

use crate::support::{in_zone, now, own, own_with, timed};

fn reading(time: &str, value: &str) -> String {
    timed(&format!(r#"{{"machine":"m","element":"e","parameter":"p","time":{time},"value":{value}}}"#))
}

fn good(value: u32) -> String {
    reading("\"@\"", &value.to_string())
}

#[test]
fn whatever_is_written_reads_back_the_same() {
    let mut random = ChaCha8Rng::seed_from_u64(7);
    let names = ["m", "two  spaces", "Лінія 1/A+#", "../x", "=1+1", "a\"b\\c\n\u{0}\u{7f}", "👩‍💻", "007", "1.0", "null"];
    for round in 0..5_000 {
        let mut name = || *names.choose(&mut random).unwrap();
        let (machine, element, other) = (name(), name(), Some(name()).filter(|_| round % 3 == 0));
        let time =
            Time::clamped(random.random_range(365 * 86_400_000_000..Time::MAX.micros()) >> random.random_range(0..8));
        let time = time.max(Time::EPOCH + Span::from_days(365));
        let edges = [-0.0, f64::MAX, 5e-324, 0.1 + 0.2, f64::from_bits(random.random()), random.random::<f64>()];
        let value = edges.choose(&mut random).copied().filter(|value| value.is_finite()).unwrap_or(1.2);
        let body = match round % 5 {
            0 => {
                Body::Reading { element, parameter: machine, value, quality: [Quality::Good, Quality::Bad][round % 2] }
            }
            1 => Body::State { state: MachineState::Fault, element: other, reason: Some(element), signal: None },
            2 => Body::Stop {
                end: other.map(|_| time + Span::from_micros(1)),
                kind: StopKind::Idle,
                element: None,
                reason: other,
            },
            3 => Body::Maintenance { action: Action::Overhaul, element: other, parameter: None, task: None },
            _ => Body::Usage { value },
        };
        let json = Event { id: other, ..Event::new(machine, time, body) }.to_json();
        assert_eq!(own_with(json.as_bytes(), &DecodeContext::default(), None).json, [json]);
    }
}

#[test]
fn the_fields_tell_the_type() {
    own(r#"{"machine":7,"time":"@","state":true}
           {"Machine ":"m","time":"@","state":"Fault","element":"e","reason":148}
           {"machine":" m ","start":"@"}
           {"machine":"m","time":"@","action":"replace","element":null}
           {"machine":"m","time":"@","value":" 12.5 ","note":{"any":["thing"]}}"#)
    .is(&["7 @ running", "m/e @ fault (148)", "m @ failure open", "m @ replace", "m @ usage 12.5"]);
    own(r#"{"machine":"m","element":"e","time":"@","value":1}"#).has(&[], &["`parameter` is missing"]);
}

#[test]
fn every_spelling_of_an_instant_is_that_instant() {
    let numbers =
        ["1767592800", "1767592800000", "1767592800000000", "1767592800000000000", "1767592800.0", "1.7675928e9"];
    let texts = [
        "2026-01-05T11:30:00+05:30",
        "2026-01-05 01:00:00.000-0500",
        "2026-01-05T07:00:00+01:00[Europe/Berlin]",
        "2026-01-05 06:00:00 UTC",
        "2026/1/5 7:00",
        "05.01.2026 07:00:00,000",
        "5-Jan-26 7:00 AM",
        "Monday, January 5th, 2026 at 7:00 am",
        "Mon, 05 Jan 2026 06:00:00 GMT",
        "2026年1月5日 7:00",
        "20260105T060000Z",
        "20260105070000",
        "/Date(1767592800000)/",
    ];
    let quoted = numbers.iter().chain(&texts).map(|text| format!("\"{text}\""));
    for time in quoted.chain(numbers.map(String::from)) {
        let found = own_with(reading(&time, "1").as_bytes(), &in_zone("Europe/Berlin"), None);
        assert_eq!(found.events, [timed("m/e/p @ 1")], "{time}: {:?}", found.rejects);
    }
}

#[test]
fn an_invalid_or_ambiguous_time_is_a_reject() {
    for time in ["2026-02-30T06:00:00Z", "2026-01-05T25:00:00Z", "2026-01-05 06:00 XYZ", "26-01-05", "06:00", "soon"] {
        own(&reading(&format!("\"{time}\""), "1")).has(&[], &["not a date and time"]);
    }
    own(&reading("\"03/04/2026\"", "1")).has(&[], &["time_format = \"day-first\""]);
}

#[test]
fn repeated_and_skipped_local_hours_give_no_negative_duration() {
    let stop = |start: &str, end: &str| {
        own_with(
            format!(r#"{{"machine":"m","start":"{start}","end":"{end}"}}"#).as_bytes(),
            &in_zone("Europe/Berlin"),
            None,
        )
    };
    stop("2026-10-25 02:10", "2026-10-25 02:50").is(&["m 2026-10-25T00:10:00Z failure until 2026-10-25T00:50:00Z"]);
    stop("2026-10-25 02:50", "2026-10-25 02:10").is(&["m 2026-10-25T00:50:00Z failure until 2026-10-25T01:10:00Z"]);
    stop("2026-03-29 02:30", "2026-03-29 04:00").is(&["m 2026-03-29T01:30:00Z failure until 2026-03-29T02:00:00Z"]);
    stop("2026-03-29 02:30", "2026-03-29 03:10").is(&["m 2026-03-29T00:30:00Z failure until 2026-03-29T01:10:00Z"]);
    stop("2026-06-01 10:00", "2026-06-01 09:00").has(&[], &["before its start"]);
}

#[test]
fn a_wrong_clock_costs_only_its_own_event() {
    let payload = [good(1), reading("86400", "2"), reading("\"2026-01-06T07:00:00Z\"", "3"), good(4)].join("\n");
    let live = own_with(payload.as_bytes(), &DecodeContext::default(), now());
    live.has(&["m/e/p @ 1", "m/e/p @ 4"], &["clock was reset", "ahead of this computer's clock"]);
    assert_eq!(own(&payload).events.len(), 3, "history may lie ahead of now");
}

#[test]
fn a_value_that_is_not_a_finite_number_gives_no_reading() {
    for value in [
        "nan",
        "NaN",
        "-Infinity",
        "1e999",
        "null",
        "\"NaN\"",
        "\"\"",
        "\"inf\"",
        "true",
        "[1]",
        "\"1,234\"",
        "\"5 bar\"",
    ] {
        own(&format!("[{},{},{}]", good(1), reading("\"@\"", value), good(3)))
            .has(&["m/e/p @ 1", "m/e/p @ 3"], &["item 2"]);
    }
}

#[test]
fn events_beside_malformed_json_are_kept() {
    let whole = good(2);
    let broken =
        [&whole[..20], &whole[..whole.len() - 2], "{\"machine\":m}", "{'a':1}", "{\"a\":\"\\x\"}", "oops", "12 oops"];
    for broken in broken {
        let items = [good(1), broken.to_owned(), good(3)];
        for (payload, position) in [
            (items.join("\n"), "line 2"),
            (items.join("\r\n") + "\r\n", "line 2"),
            (format!("[{}]", items.join(",")), "item 2"),
            (format!("[\n  {}\n]", items.join(",\n  ")), "item 2"),
        ] {
            let found = own(&payload);
            assert_eq!(found.events, ["m/e/p @ 1", "m/e/p @ 3"].map(timed), "{payload}");
            assert!(found.rejects[0].position == position, "{payload}: {:?}", found.rejects);
        }
    }
    own(&format!("[{},{}", good(1), good(2))).has(&["m/e/p @ 1", "m/e/p @ 2"], &["never closed"]);
}

#[test]
fn a_reject_keeps_the_bytes_that_were_sent() {
    let payload = [good(1).as_bytes(), b"\n{\"machine\":\"S\xfcd\",\"value\":1}\n", good(3).as_bytes()].concat();
    let found = own_with(&payload, &DecodeContext::default(), None);
    found.has(&["m/e/p @ 1", "m/e/p @ 3"], &["not UTF-8"]);
    assert_eq!(found.rejects[0].payload, r#"{"machine":"S\xfcd","value":1}"#);
}
