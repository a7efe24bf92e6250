//! The short forms that people write in cells: ditto marks, ranges, fractions and hours past 24.

use crate::support::{file, timed};

const STOP: &str = "m @ failure until @now";

#[test]
fn a_ditto_mark_repeats_the_cell_above() {
    for mark in ["〃", "同上", "\"\"\"\"", "-\"-", "''", "dto.", "Dito", "ditto", "idem", "As above"] {
        let text = format!("Machine,Start,Duration,Reason\nm,@,1h,jam\n{mark},@,{mark},{mark}\n{mark},@,1h,\n");
        let jam = format!("{STOP} (jam)");
        file(timed(&text), "").unwrap().is(&[&jam, &jam, STOP]);
    }
    file(timed("Machine,Start,Duration\n〃,@,1h\nm,@,1h\n,@,1h"), "").unwrap().has(&[STOP], &["missing"; 2]);
}

#[test]
fn a_range_in_one_cell_gives_the_start_and_the_length() {
    let start = "start = '{Date} {Time}'";
    for keys in [format!("{start}\nduration = '{{Time}}'"), format!("{start}\nend = '{{Date}} {{Time}}'")] {
        let text = "Date,Machine,Time\n2026-01-05,m,06:00-07:00\n2026-01-05,m,23:30 – 00:30\n2026-01-05,m,2:00-2:30 pm";
        file(text, &keys).unwrap().noting(&[]).is(&[
            STOP,
            "m 2026-01-05T23:30:00Z failure until 2026-01-06T00:30:00Z",
            "m 2026-01-05T14:00:00Z failure until 2026-01-05T14:30:00Z",
        ]);
    }
    file("Date,Machine,Start\n2026-01-05,m,6:00～7:00", "").unwrap().is(&[STOP]);
}

#[test]
fn durations_may_be_fractions_estimates_or_words() {
    let half =
        "1/2 hr|½ h|ca. 30 min|~30 min|~30|half an hour|about half an hour|eine halbe Stunde|半小时|半个小时|約30分";
    let more = "1 1/2 h|1½ h|1个半小时|1時間半|an hour and a half";
    for (cells, end) in [(half, "06:30"), (more, "07:30"), ("2个小时", "08:00"), ("1 godzina", "07:00")] {
        for cell in cells.split('|') {
            let found = file(timed(&format!("Machine,Start,Duration (min)\nm,@,{cell}")), "").unwrap();
            found.is(&[&format!("m @ failure until 2026-01-05T{end}:00Z")]);
        }
    }
    for cell in ["10/15 min", "1/0 h", "1h-2h", "1-2 h", "ca.", "ca. -5"] {
        file(timed(&format!("Machine,Start,Duration\nm,@,{cell}")), "").unwrap().has(&[], &["not a length of time"]);
    }
    file(timed("Machine,Start,Hours,Minutes\nm,@,0,60"), "duration = '{Hours}h {Minutes}m'").unwrap().is(&[STOP]);
}

#[test]
fn a_year_may_be_given_in_a_japanese_era() {
    for date in ["令和8年1月5日 6:00", "R8.1.5 6:00", "R08/01/05 06:00"] {
        file(format!("Machine,Start,Duration\nm,{date},1h"), "").unwrap().is(&[STOP]);
    }
    file("Machine,Time,Value\nm,令和元年5月1日,1", "").unwrap().is(&["m 2019-05-01T00:00:00Z usage 1"]);
}

#[test]
fn a_start_and_an_end_past_24_are_on_the_same_night() {
    let rows = "2026-03-10,24:10,24:40,m\n2026-03-10,24:00,25:30,m\n2026-03-10,00:30,25:00,m";
    for (header, keys) in [
        ("Date,Start,End", ""),
        ("Date,From,To", "start = '{Date} {From}'\nend = '{Date} {To}'"),
        ("Date,From,To", "start = '{Date} {From}'\nend = '{To}'"),
    ] {
        file(format!("{header},Machine\n{rows}"), keys).unwrap().noting(&[]).is(&[
            "m 2026-03-11T00:10:00Z failure until 2026-03-11T00:40:00Z",
            "m 2026-03-11T00:00:00Z failure until 2026-03-11T01:30:00Z",
            "m 2026-03-10T00:30:00Z failure until 2026-03-11T01:00:00Z",
        ]);
    }
}
