use std::io::{BufRead, BufReader, Write};
use std::net::TcpListener;

use apache_avro::Schema;
use apache_avro::rabin::Rabin;
use serde_json::json;
use wearline_ingest::DecoderOptions;
use wearline_ingest::registry::Registry;

use crate::support::{Decoded, TestDecoder, file, message, stops_with};

const SCHEMA: &str = r#"{"type":"record","name":"Sample","fields":[
    {"name":"machine","type":"string"},
    {"name":"time","type":["null",{"type":"long","logicalType":"timestamp-millis"}]},
    {"name":"value","type":{"type":"bytes","logicalType":"decimal","precision":5,"scale":2}}]}"#;

pub(crate) fn long(number: i64) -> Vec<u8> {
    let mut bytes = Vec::new();
    prost::encoding::encode_varint(((number << 1) ^ (number >> 63)) as u64, &mut bytes);
    bytes
}

fn sized(bytes: &[u8]) -> Vec<u8> {
    [&long(bytes.len() as i64), bytes].concat()
}

fn datum() -> Vec<u8> {
    [sized(b"m"), long(1), long(1_767_592_800_000), sized(&(-1250_i16).to_be_bytes())].concat()
}

/// With one block.
pub(crate) fn container(schema: &str, codec: &str, records: i64, block: &[u8]) -> Vec<u8> {
    let metadata = ["avro.schema", schema, "avro.codec", codec].map(|text| sized(text.as_bytes())).concat();
    let marker = vec![7; 16];
    [b"Obj\x01".to_vec(), long(2), metadata, long(0), marker.clone(), long(records), sized(block), marker].concat()
}

fn single_object(schema: &str, datum: &[u8]) -> Vec<u8> {
    [&[0xc3, 0x01], &Schema::parse_str(schema).unwrap().fingerprint::<Rabin>().bytes[..], datum].concat()
}

#[test]
fn a_container_is_read_as_a_message_and_as_a_file() {
    let bytes = container(SCHEMA, "null", 2, &datum().repeat(2));
    TestDecoder::new("").bytes("t", &bytes).is(&["m @ usage -12.5"; 2]);
    file(&bytes, "").unwrap().is(&["m @ usage -12.5"; 2]);
    stops_with(file(container(SCHEMA, "null", 3, &datum().repeat(2)), ""), "record 3");
}

#[test]
fn a_single_object_is_identified_by_its_fingerprint() {
    let bytes = single_object(SCHEMA, &datum());
    TestDecoder::new("").bytes("t", &bytes).has(&[], &["avro_schemas"]);
    let mut source = TestDecoder::new(&format!("avro_schemas = ['''{SCHEMA}''']"));
    source.bytes("t", &bytes).is(&["m @ usage -12.5"]);
    source.bytes("t", &bytes[..bytes.len() - 1]).has(&[], &["damaged"]);
    source.bytes("t", &[&bytes[..], b"x"].concat()).has(&[], &["left over"]);
}

#[test]
fn a_default_of_the_wrong_type_does_no_harm() {
    let schema = with_wrong_default();
    TestDecoder::new("").bytes("t", &container(&schema, "null", 1, &datum())).is(&["m @ usage -12.5"]);
    let mut source = TestDecoder::new(&format!("avro_schemas = ['''{schema}''']"));
    source.bytes("t", &single_object(SCHEMA, &datum())).is(&["m @ usage -12.5"]);
}

fn with_wrong_default() -> String {
    let schema = SCHEMA.replace(r#""type":"string""#, r#""type":"string","default":null"#);
    assert!(Schema::parse_str(&schema).is_err());
    schema
}

#[test]
fn confluent_framing_is_rejected_only_after_the_registry_has_answered() {
    let outer = json!({"type": "array", "items": "Sample"}).to_string();
    let answers = [
        ("200 OK", "<html>Please log in</html>".to_owned()),
        ("404 Not Found", "<html>No such page</html>".to_owned()),
        ("404 Not Found", json!({"error_code": 404}).to_string()),
        ("404 Not Found", json!({"error_code": 40403}).to_string()),
        ("200 OK", json!({"schema": outer, "references": [{"subject": "a/b", "version": 2}]}).to_string()),
        ("404 Not Found", json!({"error_code": 40402}).to_string()),
        ("200 OK", json!({"schema": with_wrong_default()}).to_string()),
    ];
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let settings = toml::from_str(&format!("url = 'http://{}/base/'", listener.local_addr().unwrap())).unwrap();
    let server = std::thread::spawn(move || {
        answers.map(|(status, body)| {
            let mut stream = listener.accept().unwrap().0;
            let head: Vec<_> =
                BufReader::new(&stream).lines().map(Result::unwrap).take_while(|line| !line.is_empty()).collect();
            write!(stream, "HTTP/1.1 {status}\r\ncontent-length: {}\r\n\r\n{body}", body.len()).unwrap();
            head[0].clone()
        })
    });
    let mut source = TestDecoder::with(
        &[],
        DecoderOptions { registry: Some(Registry::new(&settings).unwrap()), ..Default::default() },
    );
    let bytes = [vec![0, 0, 0, 1, 2], long(1), datum(), long(0)].concat();
    for problem in ["not as a registry does", "not as a registry does", "the path in `url`"] {
        let mut found = Decoded::default();
        assert!(source.decoder.decode(&message("t", &bytes), &mut found).unwrap_err().0.contains(problem));
        found.is(&[]);
    }
    source.bytes("t", &bytes).has(&[], &["no such schema"]);
    source.bytes("t", &bytes).is(&["m @ usage -12.5"]);
    assert_eq!(
        server.join().unwrap()[4..],
        [
            "GET /base/schemas/ids/258 HTTP/1.1",
            "GET /base/subjects/a%2Fb/versions/2 HTTP/1.1",
            "GET /base/subjects/a%2Fb/versions/2?deleted=true HTTP/1.1"
        ]
    );
    source.bytes("t", &bytes).is(&["m @ usage -12.5"]);
    TestDecoder::new("").bytes("t", &bytes).has(&[], &["`[schema_registry]`"]);
}

#[test]
fn the_second_schemas_of_maintenance_and_states_are_built_in() {
    let start =
        |kind: &[u8], word: &[u8]| [sized(kind), sized(b"m"), long(1_767_592_800_000_000), sized(word)].concat();
    let (null, some) = (long(0), [long(1), sized(b"x")].concat());
    let work = [&start(b"maintenance", b"calibrate")[..], &null, &null, &some, &some].concat();
    let work = single_object(include_str!("../../../schemas/avro/v2/maintenance.avsc"), &work);
    TestDecoder::new("").bytes("t", &work).is(&["m/x @ calibrate (x)"]);
    let state = [&start(b"state", b"fault")[..], &null, &null, &null, &some, &[0]].concat();
    let state = single_object(include_str!("../../../schemas/avro/v2/state.avsc"), &state);
    assert_eq!(TestDecoder::new("").bytes("t", &state).signals, ["x"]);
}
