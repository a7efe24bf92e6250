//! Input past the limits gets a clear reject. tests/system/test_limits.py tries the same under a cap on memory.

use wearline_ingest::{DecodeContext, Unmatched};
use wearline_schemas::Limits;

use crate::avro::{container, long};
use crate::binary_files::{gzip, ods, seed, workbook, zip};
use crate::support::{TestDecoder, file, file_with, own, own_with, stops_with, timed};

const USAGE: &str = r#"{"machine":"m","time":"@","value":1}"#;

fn payloads_of(payload_bytes: usize) -> DecodeContext {
    DecodeContext { limits: Limits { payload_bytes, ..Limits::default() }, ..DecodeContext::default() }
}

#[test]
fn a_payload_or_a_name_may_be_exactly_as_long_as_its_limit() {
    let payload = timed(USAGE);
    own_with(payload.as_bytes(), &payloads_of(payload.len()), None).is(&["m @ usage 1"]);
    own_with(payload.as_bytes(), &payloads_of(payload.len() - 1), None).has(&[], &["`limits.payload_bytes`"]);
    let named = |bytes| {
        own(&format!(r#"{{"machine":"m","element":"e","parameter":"{}","time":"@","value":1}}"#, "p".repeat(bytes)))
    };
    assert_eq!(named(512).events.len(), 1);
    named(513).has(&[], &["`limits.name_bytes`"]);
}

#[test]
fn a_long_reason_is_cut_and_its_stop_is_kept() {
    let found = own(&format!(r#"{{"machine":"m","start":"@","reason":"{}"}}"#, "€".repeat(10_000)));
    found.is(&[&format!("m @ failure open ({})", "€".repeat(1_365))]);
}

#[test]
fn deep_nesting_is_one_reject() {
    for opening in ["[", "{\"a\":"] {
        let payload = format!("{USAGE}\n{{\"a\":{}\n{USAGE}", opening.repeat(100_000));
        own(&payload).has(&["m @ usage 1"; 2], &["`limits.nesting`"]);
    }
}

#[test]
fn a_line_too_long_costs_no_other_line() {
    let long = "x".repeat(600_000);
    let texts = [
        format!("{USAGE}\n{{\"a\":\"{long}\"}}\n{USAGE}\noops"),
        format!("machine,time,value\nm,@,1\n{long}\nm,@,1\noops"),
    ];
    for (text, [long, last]) in
        texts.iter().zip([["line 2: it is longer", "line 4"], ["line 3: it is longer", "line 5"]])
    {
        file_with(timed(text), "", &payloads_of(1_000)).unwrap().has(&["m @ usage 1"; 2], &[long, last]);
    }
}

#[test]
fn noise_gives_a_bounded_number_of_rejects() {
    let found = own(&("{}\n".repeat(12_000) + USAGE));
    assert_eq!((found.events.len(), found.rejects.len()), (1, 10_001));
    assert!(found.rejects[10_000].reason.starts_with("2000 more"));
}

#[test]
fn a_gateway_batch_of_half_a_megabyte_is_accepted() {
    let tags: Vec<_> = (0..8_000).map(|index| format!(r#"{{"id":"c.m.tag{index}","v":1,"q":true,"t":"@"}}"#)).collect();
    let payload = timed(&format!(r#"{{"values":[{}]}}"#, tags.join(",")));
    assert!(payload.len() > 500_000);
    assert_eq!(TestDecoder::new("preset = 'kepware'").text("t", &payload).events.len(), 8_000);
}

#[test]
fn the_list_of_unmatched_topics_is_bounded() {
    let mut source = TestDecoder::new("topic = 'known/{machine}'");
    for index in 0..6_000 {
        source.text(&format!("other/{index}"), "1").is(&[]);
        if index % 1_500 == 10 || index == 11 {
            source.text("in/use", "1").is(&[]);
        }
    }
    assert!(["in/use", "other/5999"].iter().all(|topic| source.unmatched().contains(&topic.to_string())));
    assert!(source.notice("too_many_unmatched").is_some());
    assert_eq!(source.unmatched().len(), Unmatched::MAX_ENTRIES);
}

#[test]
fn avro_that_claims_more_than_it_holds_is_refused() {
    let endless_array = container(r#"{"type":"array","items":"null"}"#, "null", 1, &long(1 << 40));
    TestDecoder::new("").bytes("t", &endless_array).has(&[], &["`limits.payload_bytes`"]);
    stops_with(file(container("\"null\"", "null", 1 << 60, b""), ""), "record");
    let endless_record = r#"{"type":"record","name":"R","fields":[{"name":"next","type":"R"}]}"#;
    stops_with(file(container(endless_record, "null", 1, b"x"), ""), "record 1");
}

#[test]
fn a_sparkplug_payload_of_empty_metrics_is_refused_before_it_is_decoded() {
    TestDecoder::new("").bytes("spBv1.0/g/NDATA/n", &[0x12, 0].repeat(300_000)).has(&[], &["`limits.payload_bytes`"]);
}

#[test]
fn a_workbook_that_is_a_zip_bomb_is_refused() {
    let bytes = workbook(&[("a", "machine,time")], &format!("<sst>{}</sst>", " ".repeat(100_000)));
    stops_with(file_with(bytes, "", &payloads_of(10_000)), "unpacks to more");
}

#[test]
fn a_compressed_file_has_one_limit_for_all_its_levels() {
    let read = |bytes: &[u8]| file_with(bytes, "", &payloads_of(10_000));
    let rows = timed(&format!("machine,time,value\nm,@,1\n{}", "\n".repeat(200_000)));
    let small = gzip(&rows[..9_000]);
    read(&small).unwrap().is(&["m @ usage 1"]);
    stops_with(read(&gzip(&rows)), "`limits.payload_bytes`");
    stops_with(read(&zip(&[("a.csv", &rows)])), "`limits.payload_bytes`");
    let many: Vec<_> = (0..200).map(|index| (format!("{index}.csv.gz"), &small)).collect();
    stops_with(read(&gzip(zip(&many))), "`limits.payload_bytes`");
    stops_with(read(&gzip(gzip(gzip(&small)))), "too many times");
}

#[test]
fn repeated_cells_count_towards_the_limit() {
    let cell =
        r#"<table:table-cell table:number-columns-repeated="16000" office:value-type="float" office:value="1"/>"#;
    let rows = format!(r#"<table:table-row table:number-rows-repeated="1000000">{cell}</table:table-row>"#);
    stops_with(file(ods(&rows), ""), "`limits.payload_bytes`");
    let spaces =
        r#"<table:table-row><table:table-cell><text:p><text:s text:c="4000000000"/></text:p></table:table-cell>"#;
    stops_with(file(ods(spaces), ""), "`limits.payload_bytes`");

    // One number in the far corner of a sheet.
    let mut xls = seed("stops.xls");
    let record = xls.windows(4).position(|header| header == [0x03, 0x02, 14, 0]).unwrap();
    xls[record + 4..record + 8].copy_from_slice(&[0xff, 0xff, 0xff, 0]);
    stops_with(file(xls, ""), "`limits.payload_bytes`");
}
