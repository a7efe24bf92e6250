//! Tables as people lay them out.

use crate::binary_files::{seed, workbook};
use crate::support::{file, stops_with, timed};

fn sheet(rows: &str) -> Vec<u8> {
    workbook(&[("Log", &timed(rows))], "<sst></sst>")
}

#[test]
fn each_kind_of_workbook_gives_its_merged_cells_and_durations() {
    for name in ["stops.xlsx", "stops.xls", "stops.ods"] {
        file(seed(name), "").unwrap().is(&[
            "Füller 2026-03-02T08:00:00Z planned until 2026-03-02T08:45:00Z (wash & rinse)",
            "Füller 2026-03-03T08:00:00Z planned until 2026-03-04T14:00:00Z (rebuild)",
        ]);
    }
}

#[test]
fn a_cell_that_is_merged_across_is_a_value_of_each_column() {
    let found = file(sheet("machine,time,a,b\nm,@,7,\nmerged C2:D2"), "values = '*'").unwrap();
    found.is(&["m/main/a @ 7", "m/main/b @ 7"]);
    // Forms are often drawn with two cells for each column.
    let wide = "machine,,time,,value,\nm,,@,,1,\nmerged A1:B1 C1:D1 E1:F1 A2:B2 C2:D2 E2:F2";
    file(sheet(wide), "").unwrap().is(&["m @ usage 1"]);
}

#[test]
fn a_header_of_two_rows_names_each_column_by_both() {
    let keys = "values = '*'\ntag = '{machine} {parameter}'";
    let readings = ["P1/main/Vib @ 1", "P1/main/Temp @ 2", "P2/main/Vib @ 3", "P2/main/Temp @ 4"];
    let headers = [
        "Time,P1,,P2,\n,Vib,Temp,Vib,Temp",
        ",P1,,P2,\nTime,Vib,Temp,Vib,Temp",
        "Time,P1,P1,P2,P2\n,Vib,Temp,Vib,Temp",
        "Week 2,,,,\nTime,P1,,P2,\n,Vib,Temp,Vib,Temp",
    ];
    for header in headers {
        let text = timed(&format!("{header}\n@,1,2,3,4\n"));
        file(&text, keys).expect(header).is(&readings);
        file(text.repeat(2), keys).unwrap().is(&readings.repeat(2));
    }
    file(sheet(&format!("{}\n@,1,2,3,4\nmerged A1:A2 B1:C1 D1:E1", headers[0])), keys).unwrap().is(&readings);
}

#[test]
fn groups_may_have_one_column_or_three_rows() {
    let keys = "values = '*'\ntag = '{machine} {parameter}'";
    file(timed(",P1,P2\nTime,Vib,Vib\n@,1,2\n"), keys).unwrap().is(&["P1/main/Vib @ 1", "P2/main/Vib @ 2"]);
    let units = file(timed("Time,a,b\n,°C,°C\n@,1,2\n"), "machine = 'm'\nvalues = '*'").unwrap();
    units.has(&["m/main/a @ 1", "m/main/b @ 2"], &["holds units"]);

    let rows = "Time,P1,,,,P2,\n,motor,,seal,,motor,\n,Vib,Temp,Vib,Temp,Vib,Temp\n@,1,,,2,,3\n";
    for bytes in [timed(rows).into_bytes(), sheet(&format!("{rows}merged A1:A3 B1:E1 F1:G1 B2:C2 D2:E2 F2:G2"))] {
        let found = file(bytes, "values = '*'\ntag = '{machine} {element} {parameter}'").unwrap();
        found.is(&["P1/motor/Vib @ 1", "P1/seal/Temp @ 2", "P2/motor/Temp @ 3"]);
    }
}

#[test]
fn a_column_under_a_group_may_be_named_by_its_own_half() {
    file(timed("Machine,Stop,,Reason\n,Start,End,\nm,@,@now,jam\n"), "").unwrap().is(&["m @ failure until @now (jam)"]);
    let split = "Machine,Start,,End,\n,Date,Time,Date,Time\nm,2026-01-05,06:00,2026-01-05,07:00\n";
    stops_with(file(split, ""), "\"Start Date\", \"Start Time\"");
    let keys = "start = '{Start Date} {Start Time}'\nend = '{End Date} {End Time}'";
    file(split, keys).unwrap().is(&["m @ failure until @now"]);
}

#[test]
fn notes_above_a_header_are_no_part_of_it() {
    let found = file(timed("Exported by,Anna\n,time,machine,heat\n0,@,m,1\n"), "values = '*'").unwrap();
    found.is(&["m/main/heat @ 1"]);
    let found = file(timed("m,@,1\nm,@,2\nmachine,time,value\nm,@,3\n"), "").unwrap();
    assert!(found.account.notice_lines()[0].contains("2 rows above the header in line 3"));
}

#[test]
fn a_column_with_no_name_is_reported() {
    let found = file(timed("machine,time,,heat\nm,@,5,1\n"), "values = '*'").unwrap();
    found.is(&["m/main/heat @ 1"]);
    assert!(found.account.notice_lines()[0].contains("no name are not read (number 3)"));
}

#[test]
fn a_name_may_be_broken_over_two_lines() {
    let text = timed("machine,time,\"oil\nheat\"\nm,@,1\n");
    for value in ["{oil heat}", "{oil\\nheat}"] {
        file(&text, &format!("type = 'usage'\nvalue = \"{value}\"")).unwrap().is(&["m @ usage 1"]);
    }
}

#[test]
fn a_sheet_can_name_its_machine() {
    let rows = timed("Readings\ntime,heat\n@,1");
    let bytes = workbook(&[("filler", &rows), ("Summary", "All is well"), ("capper", &rows)], "<sst></sst>");
    let found = file(&bytes, "machine = '{sheet}'\nvalues = '*'").unwrap();
    found.is(&["filler/main/heat @ 1", "capper/main/heat @ 1"]);
    assert!(found.account.notice_lines()[0].contains("passed over sheet \"Summary\""));
    assert_eq!(
        file(&bytes, "machine = 'm'\nvalues = '*'").unwrap().events,
        [timed("m/main/heat @ 1"), timed("m/main/heat @ 1")]
    );
    stops_with(file(&bytes, ""), "`machine = \"{sheet}\"`");
}

#[test]
fn empty_cells_repeat_the_one_above_where_the_settings_say_so() {
    let text = "Day,Machine,From,To\n2026-01-05,m,06:00,07:00\n,,06:00,\n,n,06:00,07:00\n";
    let keys = "start = '{Day} {From}'\nend = '{Day} {To}'";
    let advice = "`fill_down = [\"Day\", \"Machine\"]`";
    file(text, keys).unwrap().has(&["m @ failure until @now"], &[advice, advice]);
    let found = file(text, &format!("{keys}\n{}", advice.trim_matches('`'))).unwrap();
    found.is(&["m @ failure until @now", "m @ failure open", "n @ failure until @now"]);
    let grouped = timed("machine,time,value\nm,,\n,@,1\n〃,@,2\nn,,\n,@,3\n");
    file(grouped, "fill_down = 'machine'").unwrap().is(&["m @ usage 1", "m @ usage 2", "n @ usage 3"]);
}

#[test]
fn a_row_of_totals_takes_no_cells_from_above() {
    let rows = "start,machine,duration\n@,m,1h\n,n,1h\n,Total,2h";
    let (stops, totals) = (["m @ failure until @now", "n @ failure until @now"], "holds totals");
    file(timed(&format!("{rows}\nGesamt März,,2h")), "fill_down = ['start', 'machine']")
        .unwrap()
        .has(&stops, &[totals; 2]);
    file(sheet(&format!("{rows}\nmerged A2:A4")), "").unwrap().has(&stops, &[totals]);
    file(timed(rows), "fill_down = 'start'\nstart = 'start'\nduration = 'duration'\nunless = { machine = 'Total' }")
        .unwrap()
        .is(&stops);
    file(timed("machine,time,value\n,,[h]\nTotal,@,1\n"), "").unwrap().has(&["Total @ usage 1"], &["holds units"]);
}

#[test]
fn rows_are_read_by_the_latest_header() {
    let text = timed("time,a,b\n@,1,2\nb,time,a\n4,@,3\ntime,a,c\n@,5,6\ntime,a,b\n@,7,8\n");
    let found = file(text, "machine = 'm'\nvalues = ['a', 'b']").unwrap();
    let readings = ["a @ 1", "b @ 2", "b @ 4", "a @ 3", "a @ 7", "b @ 8"].map(|reading| format!("m/main/{reading}"));
    let problem = "the header in line 5 cannot be read: there is no column \"b\"";
    found.has(&readings.each_ref().map(String::as_str), &[problem; 2]);
}
