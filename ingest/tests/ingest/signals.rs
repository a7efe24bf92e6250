//! Which signal a mapped state gets.

use crate::support::{TestDecoder, file, own, timed};

const WORD: &str = "states = { 0 = 'running', '*' = 'fault' }";

fn signals(keys: &str, topic: &str, payload: &str) -> Vec<String> {
    let decoded = TestDecoder::new(keys).text(topic, payload);
    assert!(!decoded.events.is_empty() && decoded.rejects.is_empty(), "{decoded:?}");
    assert_eq!(own(&decoded.json.join("\n")).json, decoded.json, "the log must keep the signal");
    decoded.signals
}

#[test]
fn each_topic_tag_field_and_column_is_a_signal() {
    let on_topic = |keys: &str, payload| signals(&format!("topic = '{{machine}}/+'\n{keys}"), "m/plc", payload);
    assert_eq!(on_topic(WORD, "4"), ["m/plc"]);
    assert_eq!(on_topic("type = 'state'", r#"{"time":"@","state":false}"#), ["m/plc"]);
    assert_eq!(on_topic("state = '{Word}'\nbits = { 1 = 'e' }", r#"{"time":"@","word":2}"#), ["m/plc word"]);
    let nested = r#"{"time":"@","a":{"word":0},"b":{"word":1}}"#;
    assert_eq!(on_topic(&format!("values = ['a.*', 'b.*']\n{WORD}"), nested), ["m/plc a.word", "m/plc b.word"]);
    let tags = r#"{"values":[{"id":"F1","v":0,"q":true,"t":"@"},{"id":"F2","v":0,"q":true,"t":"@"}]}"#;
    assert_eq!(on_topic(&format!("preset = 'kepware'\n{WORD}"), tags), ["m/plc F1", "m/plc F2"]);

    let keys = format!("where = {{ tag = 'A' }}\n{WORD}\n---\nwhere = {{ tag = 'B' }}\n{WORD}");
    assert_eq!(file(timed("machine,time,tag,value\nm,@,A,0\nm,@,B,1\n"), &keys).unwrap().signals, ["tag=A", "tag=B"]);
}

#[test]
fn a_mapping_that_may_never_end_its_stop_gives_no_signal() {
    for (keys, payload) in [
        ("state = 'fault'", r#"{"time":"@"}"#),
        ("states = { '*' = 'fault' }", "7"),
        ("bits = { 0 = 'e' }\nunless = { value = 0 }", "1"),
        ("type = 'state'", r#"{"time":"@","state":"fault"}"#),
    ] {
        assert_eq!(signals(&format!("topic = '{{machine}}'\n{keys}"), "m", payload), [""; 0], "{keys}");
    }
}

#[test]
fn a_mapping_can_name_its_signal_or_turn_it_off() {
    let named = |name: &str| {
        signals(&format!("topic = '{{machine}}/{{word}}/+'\nstate_signal = '{name}'\n{WORD}"), "m/drive/17", "0")
    };
    assert_eq!(named("{word}"), ["drive"]);
    assert_eq!(named(""), [""; 0]);
}

#[test]
fn long_names_are_shortened_and_stay_apart() {
    let keys = format!("topic = '{{machine}}/+'\n{WORD}");
    let [one, other] = [1, 2].map(|last| signals(&keys, &format!("m/{}{last}", "ü".repeat(400)), "0").remove(0));
    assert!(one != other && one.len() <= 200, "{one}");
}

#[test]
fn an_ignored_zero_still_ends_its_own_fault() {
    let keys = "topic = '{machine}'\nbits = { 0 = 'e' }\nstates = { 0 = 'ignore', 9 = 'ignore' }";
    let zero = TestDecoder::new(keys).text("m", "0");
    assert!(zero.json[0].ends_with(r#""state":"running","state_signal":"m","faults_only":true}"#), "{zero:?}");
    assert_eq!(own(&zero.json[0]).json, zero.json);
    TestDecoder::new(keys).text("m", "9").is(&[]);
    TestDecoder::new(&format!("{keys}\nstate_signal = ''")).text("m", "0").is(&[]);
}

#[test]
fn a_zero_ends_the_faults_that_its_bits_put_on_other_elements() {
    let word = |bits| TestDecoder::new(&format!("topic = '{{machine}}'\nelement = 'drive'\nbits = {bits}"));
    word("{ 0 = 'motor' }").text("m", "0").is(&["m @now running"]);
    word("{ 0 = 'drive' }").text("m", "0").is(&["m/drive @now running"]);
}

#[test]
fn an_own_event_names_its_signal_in_one_field_only() {
    assert_eq!(own(r#"{"machine":"m","time":"@","state":"fault","signal":-71}"#).signals, [""; 0]);
    assert_eq!(file(timed("Machine,Time,State,State Signal\nm,@,fault,a\n"), "").unwrap().signals, ["a"]);
}
