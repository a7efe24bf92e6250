//! What the cells of a log mean, as people keep it by hand.

use crate::support::{Decoded, file, file_with, in_zone, own};

const SHIFT: &str = "start = '{Date} {From}'\nend = '{Date} {To}'";

fn read(text: &str, keys: &str) -> Decoded {
    file(text, keys).unwrap()
}

/// The start and the end of each stop or the time of each other event, without `2026-` and the seconds.
fn times(decoded: &Decoded) -> Vec<String> {
    assert_eq!(decoded.rejects, []);
    let of = |event: &String| {
        let times = event.split(' ').filter_map(|word| word.strip_suffix(":00Z")?.strip_prefix("2026-"));
        times.collect::<Vec<_>>().join(" ")
    };
    decoded.events.iter().map(of).collect()
}

#[test]
fn a_duration_ends_a_stop_with_the_unit_of_the_header_or_the_mapping() {
    for (header, cell, keys) in [
        ("Duration (min)", "60", ""),
        ("Downtime [h]", "1", "timezone = 'UTC'"),
        ("Duration", "1:00", ""),
        ("Duration", "3600", "duration_unit = '1s'"),
        ("Duration (mm:ss)", "60:00", ""),
        ("Ausfallzeit in Stunden", "\"1,0\"", "kind = 'failure'"),
        ("Hours", "1", "duration = '{Hours}'"),
        ("Length", "0.0416666666666667", "duration = '{Length}'\nduration_unit = '1d'"),
        ("Other", "x", "duration = '1h'"),
    ] {
        read(&format!("Machine,Start,{header}\nm,2026-01-05 06:00,{cell}"), keys)
            .noting(&[])
            .is(&["m @ failure until @now"]);
    }
    let bare = read("Machine,Start,Duration\nm,2026-01-05 06:00,60", "");
    bare.noting(&["read as minutes. Set `duration_unit"]).is(&["m @ failure until @now"]);
    read(r#"{"machine":"m","start":"2026-01-05 06:00","downtime_min":60}"#, "").is(&["m @ failure until @now"]);
}

#[test]
fn stops_with_no_end_are_named_however_that_is_written() {
    let ends = [
        "",
        "-",
        "NULL",
        "#N/A",
        "NaT",
        "\\N",
        "ongoing",
        "0",
        "00.00.0000 00:00:00",
        "1900-01-01 00:00:00",
        "31.12.9999 23:59",
    ];
    for end in ends {
        let stop = read(&format!("machine,start,end\nm,2026-01-05 06:00,{end}"), "");
        stop.noting(&["A stop has no end and no duration: m from 2026-01-05 06:00"]).is(&["m @ failure open"]);
    }
    let closed_later = "machine,start,end\nm,2026-01-05 06:00,\nm,2026-01-05 06:00,2026-01-05 07:00";
    read(closed_later, "").noting(&[]);
    read("machine,start,end\nm,2026-01-05 06:00,soon", "").has(&[], &["not a date and time"]);
    read("Date,Machine,From,To\n2026-01-05,m,6:00,-", SHIFT).is(&["m @ failure open"]);
}

#[test]
fn a_date_with_no_clock_is_marked_and_stays_so_in_the_log() {
    let is_date_only = |text: &str, keys| {
        let first = read(text, keys);
        assert_eq!(own(&first.json.join("\n")).json, first.json);
        first.json.iter().map(|json| json.contains(r#""date_only":true"#)).collect::<Vec<_>>()
    };
    assert_eq!(
        is_date_only("machine,start,end\nm,2026-01-05,2026-01-05\nm,2026-01-06 00:00,2026-01-06 01:00", ""),
        [true, false]
    );
    assert_eq!(is_date_only("Machine,Date,Minutes\nm,05.01.2026,20", ""), [true]);
    assert_eq!(is_date_only("Date,Machine,From,To\n2026-01-05,m,,\n2026-01-06,m,00:00,00:10", SHIFT), [true, false]);
    assert_eq!(
        is_date_only("machine,time,action\nm,2026-01-05 00:00:00,replace\nm,20260109,replace", ""),
        [true, true]
    );
    assert_eq!(
        is_date_only("machine,time,action\nm,2026-01-05 00:00,replace\nm,2026-01-09 08:00,replace", ""),
        [false, false]
    );
    assert_eq!(is_date_only("machine,time,action\nm,2026-01-05T00:00:00Z,replace", ""), [false]);
    assert_eq!(is_date_only("machine,time,value\nm,2026-01-05,7", ""), [false]);
}

#[test]
fn equal_rows_with_only_a_date_are_separate_stops_in_each_reading_of_the_file() {
    let log = "Machine,Date,Minutes\nm,2026-01-05,20\nm,2026-01-05,20\nm,2026-01-05,20";
    let json = read(log, "").noting(&["counted as further stops, since they have no time of day (2 in all)"]).json;
    assert!(json[0] != json[1] && json[1] != json[2] && json[0] != json[2], "{json:?}");
    assert_eq!(read(log, "").json, json);
}

#[test]
fn a_stop_under_one_date_may_cross_midnight() {
    let log = "Date,Machine,From,To\n2026-03-02,m,23:40,00:25\n2026-03-03,m,23:00,24:00\n2026-03-04,m,23:00,25:30";
    let expected = ["03-02T23:40 03-03T00:25", "03-03T23:00 03-04T00:00", "03-04T23:00 03-05T01:30"];
    assert_eq!(times(&read(log, SHIFT).noting(&[])), expected);
    assert_eq!(times(&read(&log.replace("From,To", "Start,End"), "").noting(&[])), expected);
    assert_eq!(times(&read("machine,start,end\nm,2026-03-02 23:40,0:25", "").noting(&[])), expected[..1]);
    let whole = read("machine,start,end\nm,2026-03-02 23:40,2026-03-02 00:25", "");
    assert_eq!(times(&whole.noting(&["taken to end the next day"])), expected[..1]);
    read("Date,Machine,From,To\n2026-03-02,m,09:00,08:30", SHIFT).noting(&["after 23h30m. If its times are swapped"]);
    read("machine,start,end\nm,2026-03-02 09:00,2026-03-02 08:30", "").has(&[], &["before its start"]);
    let summer_time = file_with("Date,Machine,From,To\n2026-03-28,m,23:00,04:00", SHIFT, &in_zone("Europe/Berlin"));
    assert_eq!(times(&summer_time.unwrap()), ["03-28T22:00 03-29T02:00"]);
}

#[test]
fn a_time_of_day_may_have_lost_its_zeros_or_gained_a_date() {
    let joined = "machine = 'm'\ntime = '{d} {t}'\nvalues = ['v']";
    let clocks = |date: &str, cells: &[&str], format: &str| {
        let rows: String = cells.iter().map(|cell| format!("{date},{cell},1\n")).collect();
        let found = times(&read(&format!("d,t,v\n{rows}"), &format!("{joined}\n{format}")));
        found.iter().map(|time| time.strip_prefix("03-02T").unwrap().to_owned()).collect::<Vec<_>>()
    };
    for format in ["", "time_format = '%Y-%m-%d %H%M'"] {
        let found = clocks("2026-03-02", &["0", "5", "30", "130", "730", "1330"], format);
        assert_eq!(found, ["00:00", "00:05", "00:30", "01:30", "07:30", "13:30"]);
    }
    read("machine,date,time,heat\nm,2026-01-05,6:00,7", "values = '*'").is(&["m/main/heat @ 7"]);
    assert_eq!(clocks("2026-03-02", &["0", "7", "23"], ""), ["00:00", "07:00", "23:00"]);
    assert_eq!(clocks("2026-03-02", &["1500", "73000"], ""), ["00:15", "07:30"]);
    assert_eq!(clocks("2026-03-02", &["0.3", "7.3", "8.15", "9"], ""), ["00:30", "07:30", "08:15", "09:00"]);
    assert_eq!(clocks("2026-03-02", &["0.5", "7.25", "8.75", "9"], ""), ["00:30", "07:15", "08:45", "09:00"]);
    read("Date,Machine,From,To\n2026-03-02,m,7.3,8.15", SHIFT).noting(&["so that 7.3 is 07:30"]);
    for date in ["2026-03-02", "2026-03-02 00:00:00", "2026-03-02T00:00:00.000", "02.03.2026 0:00"] {
        let found = clocks(date, &["07:30", "7.30", "730", "1899-12-30 07:30:00", "0.3125", "7:30 AM"], "");
        assert_eq!(found, ["07:30"; 6], "{date}");
    }
}

#[test]
fn a_short_year_is_where_it_keeps_the_rows_together() {
    let log = |dates: &[&str]| {
        format!("machine,time,value\n{}", dates.iter().map(|date| format!("m,{date} 06:00,1\n")).collect::<String>())
    };
    let march = ["03-01T06:00", "03-02T06:00", "03-15T06:00"];
    for dates in [
        ["26/03/01", "26/03/02", "26/03/15"],
        ["26-03-01", "26-03-02", "26-03-15"],
        ["26.03.01", "26.03.02", "26.03.15"],
    ] {
        assert_eq!(times(&read(&log(&dates), "").noting(&["read as 2026-03-01, year first"])), march);
        assert_eq!(times(&read(&log(&dates), "time_format = 'year-first'").noting(&[])), march);
    }
    for dates in [
        ["01/03/26", "02/03/26", "15/03/26"],
        ["01-03-26", "02-03-26", "15-03-26"],
        ["03/01/26", "03/02/26", "03/15/26"],
    ] {
        assert_eq!(times(&read(&log(&dates), "").noting(&[])), march);
    }
    read(&log(&["26/03/02"]), "")
        .noting(&["as 2002-03-26, with the year last. If that is wrong, set `time_format = \"year-first\"`"]);
    read(&log(&["26-03-02"]), "").has(&[], &["set `time_format` to \"year-first\""]);
    let logger = [vec!["26/03/01"; 3_000], vec!["26/03/02"]].concat();
    assert_eq!(times(&read(&log(&logger), ""))[0], march[0]);
}

#[test]
fn a_row_that_would_fit_its_neighbours_in_another_year_is_named() {
    let log = |dates: &str| {
        let rows: String = dates.split(' ').map(|date| format!("m,{date} 06:00,7:00\n")).collect();
        read(&format!("machine,start,end\n{rows}"), "")
    };
    log("2025-12-20 2025-12-29 2025-01-03 2026-01-15 2026-02-10")
        .noting(&["Row 4 is dated 2025-01-03, but the rows next to it suggest 2026-01-03"]);
    log("02.03.2026 09.03.2026 20.03.2026 02.04.2027").noting(&["suggest 2026-04-02"]);
    log("2019-08-01 2026-03-02 2026-03-09 2026-03-20").noting(&[]);
    log("2022-03-02 2023-03-04 2024-03-01 2025-03-03 2026-03-02").noting(&[]);
    log("2025-03-02 2026-03-04 2025-03-09 2023-07-01 2026-11-02 2024-01-09").noting(&[]);
}

#[test]
fn a_point_in_a_german_file_marks_thousands_in_a_counter_and_is_doubted_elsewhere() {
    let log = |column| format!("Maschine;Datum;{column}\nm;05.01.2026 06:00;12.345");
    let keys = |rest| format!("machine = '{{Maschine}}'\ntime = '{{Datum}}'\n{rest}");
    let counter = read(&log("Stand"), &keys("value = '{Stand}'\ntype = 'usage'"));
    counter.noting(&["\"Stand\", 12.345 is read as 12345"]).is(&["m @ usage 12345"]);
    read(&log("Spiel"), &keys("values = 'Spiel'")).noting(&["set `decimal = \",\"`"]).is(&["m/main/Spiel @ 12.345"]);
    read(&log("Spiel"), &keys("values = 'Spiel'\ndecimal = ','")).noting(&[]).is(&["m/main/Spiel @ 12345"]);
    read("machine,time,value\nm,2026-01-05 06:00,12.345", "").noting(&[]).is(&["m @ usage 12.345"]);
}

#[test]
fn a_column_that_numbers_the_rows_is_no_id_unless_it_is_said_to_be() {
    let log = |header, first| format!("{header},Machine,Start,End\n{first},m,2026-01-05 06:00,2026-01-05 07:00");
    let has_id = |decoded: Decoded| decoded.json[0].contains("\"id\"");
    assert!(!has_id(read(&log("ID", 1), "").noting(&["set `id = \"{ID}\"`"])));
    assert!(has_id(read(&log("ID", 1), "id = '{ID}'").noting(&[])));
    assert!(has_id(read(&log("id", 1), "").noting(&[])));
    assert!(has_id(read(&log("ID", 4711), "").noting(&[])));
    assert!(!has_id(read(&log("id", 4711), "id = ''")));
}

#[test]
fn a_sensor_column_names_the_parameter_and_an_unknown_one_is_asked_about() {
    for keys in ["", "timezone = 'UTC'", "value = '{value}'"] {
        read("machine,time,Sensor,value\nm,2026-01-05 06:00,heat,7", keys).noting(&[]).is(&["m/main/heat @ 7"]);
    }
    read(r#"{"machine":"m","time":"2026-01-05 06:00","tag_name":"heat","value":7}"#, "").is(&["m/main/heat @ 7"]);
    let unknown = "machine,time,Fühler,value\nm,2026-01-05 06:00,heat,7";
    read(unknown, "").noting(&["`parameter = \"{Fühler}\"`"]).is(&["m @ usage 7"]);
    read(unknown, "parameter = '{Fühler}'").noting(&[]).is(&["m/main/heat @ 7"]);
}

#[test]
fn other_columns_of_a_stop_log_do_not_change_what_its_rows_are() {
    let log = |header, cell, keys| {
        read(&format!("Machine,Start,End,{header}\nm,2026-01-05 06:00,2026-01-05 07:00,{cell}"), keys)
    };
    let failure = ["m @ failure until @now"];
    for keys in ["", "machine = '{Machine}'"] {
        log("Action", "cleared the chute", keys).noting(&[]).is(&failure);
        log("Action", "Replace", keys).noting(&["`action = \"{Action}\"`"]).is(&failure);
        log("State", "closed", keys).noting(&[]).is(&failure);
        log("Type", "Mechanical", keys).noting(&["`kind = \"{Type}\"`"]).is(&failure);
        log("Type", "Planned", keys).noting(&[]).is(&["m @ planned until @now"]);
        log("Element", "NULL", keys).noting(&["[\"NULL\"] are counted as stops with no element"]).is(&failure);
    }
    let both = "type = 'stop'\n---\naction = '{Action}'\ntime = '{End}'";
    log("Action", "Replace", both).noting(&[]).is(&["m @ failure until @now", "m @now replace"]);
}

#[test]
fn two_patterns_never_give_one_name_to_two_columns() {
    let names = |header: &str, patterns: &str| {
        let decoded =
            read(&format!("time,{header}\n2026-01-05 06:00,1,2"), &format!("machine = 'm'\nvalues = {patterns}"));
        decoded.events.iter().map(|event| event[7..event.find(" 2026").unwrap()].to_owned()).collect::<Vec<_>>()
    };
    assert_eq!(names("Temp. inlet,Press. outlet", "['Temp.*', 'Press.*']"), ["Temp. inlet", "Press. outlet"]);
    assert_eq!(names("temp.in,press.in", "['temp.*', 'press.*']"), ["temp.in", "press.in"]);
    assert_eq!(names("fields.heat,extra.load", "['fields.*', 'extra.*']"), ["heat", "load"]);
}

#[test]
fn a_mapping_gives_the_details_and_withdrawals() {
    let keys = "action = 'replace'\nby = '{Who}'\nnote = '{Why}'\ncost = '{EUR}'\nrevision = '2'";
    let work = read("machine,time,Who,Why,EUR\nm,2026-01-05 06:00,Ana,worn,12.5", keys);
    assert!(work.json[0].ends_with(r#""by":"Ana","note":"worn","revision":2,"cost":12.5}"#), "{:?}", work.json);
    let withdrawal =
        read("machine,From,To\nm,2026-01-05,2026-01-06", "of = 'reading'\ntime = '{From}'\nuntil = '{To}'");
    let period = r#""time":"2026-01-05T00:00:00Z","of":"reading","until":"2026-01-06T23:59:59.999999Z"}"#;
    assert!(withdrawal.events[0].ends_with(period), "{:?}", withdrawal.events);
}
