use std::cell::Cell;

use wearline_ingest::{DecodeContext, files};

use crate::support::{Decoded, file, stops_with, timed};

const CLEAN: &str = "machine,element,parameter,time,value
Presse Süd,Öl,heat,2026-01-05T06:00:00Z,1.5
Presse Süd,Öl,heat,2026-01-13T06:00:00Z,1234.25
";

fn utf16(text: &str, bytes: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(bytes).collect()
}

#[test]
fn a_file_as_people_save_it_gives_the_clean_result() {
    let semicolons = CLEAN.replace(',', ";");
    let dates = |first, second| CLEAN.replace("2026-01-05T06:00:00Z", first).replace("2026-01-13T06:00:00Z", second);
    let texts = [
        format!("\u{feff}{CLEAN}"),
        CLEAN.replace('\n', "\r\n"),
        CLEAN.replace('\n', "\r"),
        CLEAN.replace('\n', ",,\n  \n,,,,\n"),
        CLEAN.trim_end().replace(',', "\t"),
        CLEAN.replace(',', " | ").replace("machine", "Machine ").replace('ü', "u\u{308}"),
        format!("\"{}\"", CLEAN.trim_end().replace(',', "\", \"").replace('\n', "\"\n\"")),
        format!("Wear report, line \"4\nExported:,Time,today\n\n{CLEAN}"),
        format!("sep=;\n{semicolons}"),
        semicolons.replace("1.5", "1,5").replace("1234.25", "1.234,25"),
        semicolons.replace("1.5", "1,500").replace("1234.25", "1\u{a0}234,25"),
        CLEAN.replace("1.5", "１.５").replace("1234.25", "\"1,234.25\""),
        CLEAN.replace("1.5\n", "15E-1\nmachine,element,parameter,time,value\n"),
        dates("05/01/2026 06:00", "13/01/2026 06:00"),
        dates("01.05.2026 06:00", "01.13.2026 06:00"),
        dates("1/5/26 6:00 AM", "1/13/26 6:00 AM"),
    ];
    let encoded = [
        utf16(&format!("\u{feff}{CLEAN}"), u16::to_le_bytes),
        utf16(CLEAN, u16::to_be_bytes),
        encoding_rs::WINDOWS_1252.encode(CLEAN).0.into_owned(),
    ];
    let clean = file(CLEAN, "").unwrap().json;
    assert_eq!(clean.len(), 2);
    for saved in texts.map(String::into_bytes).into_iter().chain(encoded) {
        let shown = String::from_utf8_lossy(&saved);
        let found = file(&saved, "").expect(&shown);
        assert_eq!((found.json, found.rejects), (clean.clone(), vec![]), "{shown}");
    }
}

#[test]
fn legacy_code_pages_are_detected_or_can_be_named() {
    let text = timed("machine,time,value\nЛінія розливу,@,1\n");
    let bytes = encoding_rs::WINDOWS_1251.encode(&text).0;
    file(&bytes, "").unwrap().is(&["Лінія розливу @ usage 1"]);
    file(&bytes, "encoding = 'cp1251'").unwrap().is(&["Лінія розливу @ usage 1"]);
    file(&bytes, "encoding = 'utf-8'").unwrap().has(&[], &["set `encoding`"]);
    let as_good_in_korean = encoding_rs::GBK.encode(&timed("machine,time,value\n咖捣城矮咖,@,1\n")).0.into_owned();
    file(as_good_in_korean, "").unwrap().has(&[], &["set `encoding`"]);
}

#[test]
fn an_ambiguous_file_stops_and_names_the_setting() {
    let dates = "machine,time,value\nm,01/01/2026,1\nm,03/04/2026,2\n";
    stops_with(file(dates, ""), "line 3: \"03/04/2026\" could be day first or month first; set `time_format");
    assert_eq!(file(dates, "time_format = 'day-first'").unwrap().events[1], "m 2026-04-03T00:00:00Z usage 2");
    stops_with(file(format!("{dates}m,13/01/2026,1\nm,01/13/2026,1\n"), ""), "time_format");
    for rows in ["m;@;1,234", "m;@;987\nm;@;1.234", "m;@;1.5\nm;@;2,5\nm;@;1.234"] {
        stops_with(file(timed(&format!("machine;time;value\n{rows}\n")), ""), "`decimal = \",\"`");
    }
    file(timed("machine;time;value\nm;@;1.234\n"), "decimal = ','").unwrap().is(&["m @ usage 1234"]);
    for text in ["machine,time,value,codes\nm,@,1.234,\"1,5\"", "machine;time;value;version\nm;@;1,234;1.5"] {
        stops_with(file(timed(text), ""), "`decimal = ");
    }
    stops_with(file("machine,time,value,Value\n", ""), "two columns are named \"value\"");
    stops_with(file(timed("unit,time,x\n1,@,2\n"), "machine = 'unit'\nvalues = 'x'"), "write \"{unit}\"");
}

#[test]
fn the_last_row_can_decide_the_date_order_of_the_first() {
    let text = format!("machine,time,value\n{}m,25/04/2026,1\n", "m,03/04/2026,1\n".repeat(2_500));
    assert_eq!(file(text, "").unwrap().events[0], "m 2026-04-03T00:00:00Z usage 1");
}

#[test]
fn a_long_row_over_two_lines_is_not_cut_where_the_buffer_ends() {
    let text = format!("machine,time,note,more,value\nm,@,\"a\nb\",{},123\nm,@,,,4\n", "x".repeat(600_000));
    file(timed(&text), "").unwrap().is(&["m @ usage 123", "m @ usage 4"]);
}

#[test]
fn a_second_table_does_not_hide_the_first() {
    let found = file(timed("machine,time,value\nm,@,1\nmachine,element,time,action\nm,e,@,repair\n"), "").unwrap();
    found.is(&["m @ usage 1", "m/e @ repair"]);
}

#[test]
fn a_bad_row_costs_one_line() {
    let text = "machine,time,value\nm,@,1\n\"m,@,2\nm,@,3\n\"a\n\"\"b\"\"\",@,4\nm,@,5,5\nm,@,\nTotal,,15\nm,@,9";
    let found = file(timed(text), "").unwrap();
    let rejects = [
        "line 3: there is text after a closing quote",
        "line 7: the row has more cells",
        "line 8",
        "line 9: this row holds totals",
    ];
    found.has(&["m @ usage 1", "m @ usage 3", "a\n\"b\" @ usage 4", "m @ usage 9"], &rejects);
    assert_eq!(found.rejects[3].payload, "Total,,15");
}

#[test]
fn a_mapping_reads_columns_by_name_or_by_place() {
    let wide = "Date;Clock;Temp [°C];Vib;Note\n05.01.2026;06:00;;2,1;checked\n";
    let keys = "path = '{machine}.dat'\ntime = '{Date} {Clock}'\nvalues = ['temp [°C]', 'vib']";
    file(wide, keys).unwrap().is(&["press-7/main/vib @ 2.1"]);
    stops_with(file(wide, &keys.replace("{Clock}", "{Hour}")), "no column \"Hour\"");
    stops_with(file(wide, ""), "add a [[file]]");
    let keys =
        "columns = ['unit', 'cycle', 's1']\nmachine = 'engine-{unit}'\ntime = 'cycle'\ntime_unit = '1h'\nvalues = 's*'";
    file(" 1   2 -0.5  \n", keys).unwrap().is(&["engine-1/main/s1 2000-01-01T02:00:00Z -0.5"]);
}

#[test]
fn a_notation_only_mapping_applies_to_the_others_and_duplicates_no_event() {
    let keys = "time_format = 'day-first'\ndecimal = ','\n---\npath = '*.dat'\nparameter = 'heat'";
    file("machine;time;value\nm;05/01/2026 06:00;1,500\n", keys).unwrap().is(&["m/main/heat @ 1.5"]);
    stops_with(file("unit,time\n", "decimal = ','"), "no header with the columns");
}

#[test]
fn one_row_can_give_a_stop_and_its_repair() {
    let keys = "start = 'from'\nend = 'to'\nwhere = { cause = 'jam*' }\nreason = '{cause}'
                ---\nstart = 'from'\nend = 'to'\nkind = 'planned'
                ---\ntime = 'to'\naction = '{work}'\nactions = { new = 'replace', '' = 'ignore' }";
    let found = file(timed("machine,from,to,cause,work\nm,@,@now,Jam 2,new\nn,@,@now,lunch,\n"), keys).unwrap();
    found.is(&["m @ failure until @now (Jam 2)", "m @now replace", "n @ planned until @now"]);
}

fn long_history(lines: usize) -> Vec<String> {
    let line = |index| match index % 9_973 {
        9_000 => "{\"machine\":\"cut".to_owned(),
        _ => timed(&format!(
            r#"{{"machine":"{}","element":"e","parameter":"p","time":"@","value":{index}}}"#,
            "ü".repeat(200)
        )),
    };
    (1..=lines).map(line).collect()
}

#[test]
fn the_parts_of_a_large_file_give_what_the_whole_gives() {
    let saved = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&saved, long_history(20_000).join("\r\n")).unwrap();
    let (parts, mut found, bytes) =
        (files::Part::whole(saved.path()).split(&[], 8).unwrap(), Decoded::default(), Cell::new(0));
    assert_eq!(parts.len(), 2);
    for part in parts {
        part.read(&[], &DecodeContext::default(), &mut found, &|more| bytes.set(bytes.get() + more)).unwrap();
    }
    let values: Vec<usize> =
        found.events.iter().map(|event| event.rsplit(' ').next().unwrap().parse().unwrap()).collect();
    assert!(values.into_iter().eq((1..=20_000).filter(|index| index % 9_973 != 9_000)));
    assert_eq!(found.rejects.iter().map(|reject| &reject.position).collect::<Vec<_>>(), ["line 9000", "line 18973"]);
    assert_eq!(bytes.get(), saved.as_file().metadata().unwrap().len());
}

#[test]
fn one_long_array_is_streamed() {
    let found = file(format!("[{}]", long_history(9_100).join(",")), "").unwrap();
    assert_eq!((found.events.len(), found.rejects.len()), (9_099, 1));
    assert_eq!(found.rejects[0].position, "line 1, item 9000");
}

#[test]
fn a_json_file_goes_through_mappings_too() {
    let text = timed("[{\"at\":\"@\",\"data\":{\"x\":1}},\n{\"machine\":\"n\",\"start\":\"@\"},\n{\"other\":1}]");
    let found = file(text, "machine = 'm'\ntime = 'at'\nvalues = 'data.*'").unwrap();
    found.has(&["m/main/x @ 1", "n @ failure open"], &["line 3, item 3: no [[file]] finds"]);
}
