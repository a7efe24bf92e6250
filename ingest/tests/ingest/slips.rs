//! Mistakes in settings and files that would give a wrong figure, and the notices that name them.

use crate::binary_files::workbook;
use crate::support::{file, stops_with, timed};

const LOG: &str = "Machine,Start,Downtime (min),Category\nm,@,60,Breakdown\nm,@,60,Unplanned";

/// The notices about [`LOG`], which is saved as `press-7.dat`.
fn notices(keys: &str) -> String {
    file(timed(LOG), keys).unwrap().account.notice_lines().join("\n")
}

#[test]
fn an_entry_that_nearly_applies_is_named_with_its_cause() {
    let expected = "number 2 is not applied: there is no column \"Downtime\", and the nearest is \"Downtime (min)\"";
    assert!(notices("values = ['Heat']\n---\nduration = '{Downtime}'").contains(expected));
    let sheet = workbook(&[("Log", &timed(LOG))], "<sst></sst>");
    let found = file(sheet, "path = 'press-7.dat'\nstart = '{Start}'\nduration = '{Length}'").unwrap();
    assert!(found.account.notice_lines()[0].contains("to the sheet \"Log\": there is no column \"Length\""));
    for keys in ["path = 'press-7.da'\nkind = 'planned'", "path = 'log.csv'\nreason = '{Category}'"] {
        assert!(notices(keys).contains("write `path = \"press-7.dat\"`"), "{keys}");
    }
    let keys = "path = 'press-7.csv'\nmachine = '{Asset}'\nstart = '{From}'";
    stops_with(file(timed("Asset,From\nm,@"), keys), "its `path` is \"press-7.csv\"");
}

#[test]
fn entries_for_other_kinds_of_file_give_no_notice() {
    let reads = "start = '{Start}'\nduration = '{Downtime (min)}'";
    for other in [
        "machine = '{Machine}'\ntime = '{Time}'\nvalues = ['Heat']",
        "path = '*.dat'\nvalues = ['Heat']",
        "start = '{Start}'\nduration = '{Downtime (h)}'",
        "path = 'press-8.dat'\nduration = '{Downtime (min)}'",
    ] {
        assert_eq!(notices(&format!("{other}\n---\n{reads}")), "", "{other}");
    }
}

#[test]
fn a_misspelt_code_is_named_beside_the_one_in_the_file() {
    let kinds = |key| notices(&format!("kind = '{{Category}}'\nkinds = {{ '{key}' = 'failure', '*' = 'idle' }}"));
    for key in ["brakedown", "brakedown*"] {
        assert!(kinds(key).contains(&format!("{key:?} of `kinds` matches no row, and \"breakdown\" falls")));
    }
    for key in ["breakdown", "break*", "planned"] {
        assert_eq!(kinds(key), "");
    }
}

#[test]
fn a_duration_that_disagrees_with_the_end_gives_one_notice() {
    let read = |header: &str, cell: &str| {
        file(timed(&format!("Machine,Start,End,{header}\nm,@,@now,{cell}\nn,@,@now,{cell}")), "").unwrap()
    };
    let stops = ["m @ failure until @now", "n @ failure until @now"];
    read("Downtime (min)", "10").noting(&["lasts 1h, but its duration says 10m"]).is(&stops);
    read("Downtime (min)", "600").noting(&["2 stops differ"]).is(&stops);
    file(timed("Machine,Start,End,Duration\nm,@,@,90"), "").unwrap().noting(&["its duration says 90."]);
    for (header, cell) in [("Downtime (min)", "55"), ("Duration", "3600"), ("Duration", "1"), ("Duration", "long")] {
        read(header, cell).noting(&[]).is(&stops);
    }
}

#[test]
fn a_duration_tells_the_day_of_an_end_that_has_no_date() {
    let text = "Machine,Date,Start,End,Downtime (h)\nm,2026-01-05,06:00,08:00,26\nm,2026-01-05,06:00,05:00,47\n\
                m,2026-01-05,06:00,07:00,1";
    for keys in ["", "start = '{Date} {Start}'\nend = '{Date} {End}'"] {
        file(text, keys).unwrap().noting(&[]).is(&[
            "m @ failure until 2026-01-06T08:00:00Z",
            "m @ failure until 2026-01-07T05:00:00Z",
            "m @ failure until @now",
        ]);
    }
}

#[test]
fn date_cells_beside_dates_as_text_may_be_swapped() {
    let read = |dates: [&str; 3]| {
        let rows = format!("Machine,Start,Duration\nm,{},1h", dates.join(",1h\nm,"));
        file(workbook(&[("Log", &rows)], "<sst></sst>"), "").unwrap()
    };
    // The date cells are 3 February, 3 April and 14 March.
    read(["d46056", "d46115", "13/03/2026"]).noting(&["2026-02-03 may stand for 2026-03-02"]);
    read(["d46056", "d46095", "13/03/2026"]).noting(&[]);
    read(["d46056", "d46115", "2026-04-13"]).noting(&[]);
}
