use std::io::{Cursor, Write};
use std::sync::Arc;

use arrow_array::types::Int8Type;
use arrow_array::{
    ArrayRef, Date32Array, DictionaryArray, DurationNanosecondArray, FixedSizeBinaryArray, Float32Array, RecordBatch,
    Time64MicrosecondArray, TimestampNanosecondArray,
};
use parquet::arrow::ArrowWriter;
use zip::write::SimpleFileOptions;

use crate::support::{file, file_with, in_zone, stops_with};

/// Each sheet is its name and its rows, with commas between cells. A cell that starts with `d` and a digit is a date.
/// A last line like `merged A2:A3 B1:C1` merges cells.
pub(crate) fn workbook(sheets: &[(&str, &str)], shared_strings: &str) -> Vec<u8> {
    let cell = |text: &str| match text.strip_prefix('d').unwrap_or(text).parse::<f64>() {
        Ok(number) => format!(r#"<c s="{}"><v>{number}</v></c>"#, u8::from(text.starts_with('d'))),
        Err(_) => format!(r#"<c t="inlineStr"><is><t>{text}</t></is></c>"#),
    };
    let (mut parts, mut names, mut links) = (Vec::new(), String::new(), String::new());
    let kinds = "http://schemas.openxmlformats.org/officeDocument/2006/relationships";
    for (index, (name, rows)) in sheets.iter().enumerate() {
        let (rows, merged) = rows.split_once("\nmerged ").unwrap_or((rows, ""));
        let merged: String = merged.split_whitespace().map(|cells| format!(r#"<mergeCell ref="{cells}"/>"#)).collect();
        let rows = rows.lines().map(|row| format!("<row>{}</row>", row.split(',').map(cell).collect::<String>()));
        let xml = format!(
            "<worksheet><sheetData>{}</sheetData><mergeCells>{merged}</mergeCells></worksheet>",
            rows.collect::<String>()
        );
        parts.push((format!("xl/worksheets/{index}.xml"), xml));
        names += &format!(r#"<sheet name="{name}" sheetId="{index}" r:id="s{index}"/>"#);
        links += &format!(r#"<Relationship Id="s{index}" Type="{kinds}/worksheet" Target="worksheets/{index}.xml"/>"#);
    }
    let root = format!(r#"<Relationship Id="w" Type="{kinds}/officeDocument" Target="xl/workbook.xml"/>"#);
    let fixed = [
        ("_rels/.rels", format!("<Relationships>{root}</Relationships>")),
        ("xl/workbook.xml", format!(r#"<workbook xmlns:r="{kinds}"><sheets>{names}</sheets></workbook>"#)),
        ("xl/_rels/workbook.xml.rels", format!("<Relationships>{links}</Relationships>")),
        (
            "xl/styles.xml",
            r#"<styleSheet><cellXfs><xf numFmtId="0"/><xf numFmtId="22"/></cellXfs></styleSheet>"#.into(),
        ),
        ("xl/sharedStrings.xml", shared_strings.to_owned()),
    ];
    parts.extend(fixed.map(|(name, xml)| (name.to_owned(), xml)));
    zip(&parts)
}

pub(crate) fn zip(members: &[(impl AsRef<str>, impl AsRef<[u8]>)]) -> Vec<u8> {
    let mut archive = zip::ZipWriter::new(Cursor::new(Vec::new()));
    for (name, content) in members {
        archive.start_file(name.as_ref(), SimpleFileOptions::default()).unwrap();
        archive.write_all(content.as_ref()).unwrap();
    }
    archive.finish().unwrap().into_inner()
}

pub(crate) fn gzip(content: impl AsRef<[u8]>) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::default());
    encoder.write_all(content.as_ref()).unwrap();
    encoder.finish().unwrap()
}

/// An ods workbook with one sheet, from the XML of its rows.
pub(crate) fn ods(rows: &str) -> Vec<u8> {
    let content = format!(r#"<table:table table:name="Log">{rows}</table:table>"#);
    zip(&[("mimetype", "application/vnd.oasis.opendocument.spreadsheet"), ("content.xml", &content)])
}

/// One of the fuzz target's seeds.
pub(crate) fn seed(name: &str) -> Vec<u8> {
    std::fs::read(format!("{}/../fuzz/seeds/files/{name}", env!("CARGO_MANIFEST_DIR"))).unwrap()
}

#[test]
fn every_sheet_with_the_columns_is_read_unless_one_is_named() {
    let sheets = [
        ("Notes", "Ask the night shift"),
        ("Hours", "Line 4\nMachine,Time,Value\n21,d46027.2916666666,1.5\n21,d46027.29166666667,worn"),
        ("Work", "machine,time,action\nm,2026-01-05 07:00,Replace"),
    ];
    let (bytes, berlin) = (workbook(&sheets, "<sst></sst>"), in_zone("Europe/Berlin"));
    file_with(&bytes, "", &berlin).unwrap().has(&["21 @ usage 1.5", "m @ replace"], &["sheet \"Hours\", row 4"]);
    file_with(&bytes, "sheet = 'work'", &berlin).unwrap().is(&["m @ replace"]);
    stops_with(file(&bytes, "sheet = 'Stops'"), "set `sheet` to one of");
    stops_with(file(&bytes[..bytes.len() / 2], ""), "not a readable xlsx");
}

fn parquet(zone: Option<&str>) -> Vec<u8> {
    let times = TimestampNanosecondArray::from(vec![1_767_592_800_000_000_000; 2]).with_timezone_opt(zone);
    let columns: [(&str, ArrayRef); 3] = [
        ("machine", Arc::new(DictionaryArray::<Int8Type>::from_iter(["m", "m"]))),
        ("time", Arc::new(times)),
        ("heat", Arc::new(Float32Array::from(vec![Some(142.7), None]))),
    ];
    parquet_of(columns)
}

pub(crate) fn parquet_of<const N: usize>(columns: [(&str, ArrayRef); N]) -> Vec<u8> {
    let batch = RecordBatch::try_from_iter(columns).unwrap();
    let mut writer = ArrowWriter::try_new(Vec::new(), batch.schema(), None).unwrap();
    writer.write(&batch).unwrap();
    writer.into_inner().unwrap()
}

#[test]
fn parquet_has_dates_clock_times_durations_and_uuids() {
    let uuid = 0x0123_4567_89ab_4def_8123_4567_89ab_cdef_u128.to_be_bytes();
    let bytes = parquet_of([
        ("machine", Arc::new(FixedSizeBinaryArray::try_from_iter([uuid].into_iter()).unwrap())),
        ("day", Arc::new(Date32Array::from(vec![20_458]))),
        ("from", Arc::new(Time64MicrosecondArray::from(vec![6 * 3_600_000_000]))),
        ("lost", Arc::new(DurationNanosecondArray::from(vec![3_600_000_000_000]))),
    ]);
    let found = file(bytes, "start = '{day} {from}'\nduration = '{lost}'").unwrap();
    found.is(&["01234567-89ab-4def-8123-456789abcdef @ failure until @now"]);
}

#[test]
fn parquet_times_are_local_only_if_they_have_no_zone() {
    let read = |zone| file_with(parquet(zone), "values = '*'", &in_zone("Europe/Berlin")).unwrap();
    read(Some("+09:00")).is(&["m/main/heat @ 142.7"]);
    read(None).is(&["m/main/heat 2026-01-05T05:00:00Z 142.7"]);
}

#[test]
fn a_damaged_parquet_file_is_an_error_and_no_panic() {
    let whole = parquet(None);
    let is_refused = |at: &usize| {
        let mut bytes = whole.clone();
        bytes[*at] ^= 0x55;
        file(bytes, "values = '*'").is_err()
    };
    assert!((5..400).filter(is_refused).count() > 50);
}
