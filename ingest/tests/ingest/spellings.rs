//! Times and durations as people and programs spell them.

use rand::rngs::StdRng;
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};
use wearline_ingest::probe::{self, TimeKind};
use wearline_schemas::Span;

use crate::support::{Decoded, TestDecoder, file, file_with, in_zone, own};

fn at(time: &str) -> Decoded {
    own(&format!(r#"{{"machine":"m","time":"{time}","state":"idle"}}"#))
}

#[test]
fn the_afternoon_of_the_fourth_of_march_in_many_languages() {
    let spellings = "Mi., 4. März 2026, 14.30 Uhr|04.03.2026 um 14:30 Uhr|4 Mrz 2026 14:30|mercredi 4 mars 2026 à 14h30|\
        4 mars 2026 14 h 30|miércoles, 4 de marzo de 2026 a las 2:30 p. m.|4-mar-2026 2:30:00 p.\u{a0}m.|\
        mer 4 marzo 2026 alle ore 14:30|quarta-feira, 4 de março de 2026 às 14:30|4 mrt. 2026 14.30 uur|4 maart 2026 om 14u30|\
        onsdag den 4. marts 2026 kl. 14.30|4. maaliskuuta 2026 klo 14.30|4 marca 2026 r., godz. 14:30|\
        4. března 2026 v 14:30|4. 3. 2026 2:30 odp.|ср, 4 марта 2026 г. в 14:30|4 Mart 2026 Çarşamba 14:30|04.03.2026 ÖS 2:30|\
        2026年3月4日 下午2:30|2026年3月4日 星期三 14点30分|2026年03月04日(水) 午後2時30分|26年3月4日 14時半|\
        ２０２６／０３／０４　１４：３０|2026. 3. 4. 오후 2:30:00|2026년 3월 4일 수요일 오후 2시 30분|2026. március 4. 14:30|\
        Wed Mar  4 15:30:00 CET 2026|Wed Mar 04 2026 15:30:00 GMT+0100 (Central European Time)|04MAR2026:14:30:00|\
        March 4th, 2026 at 2:30pm|2026-03-04 14:30:00:000|2026-03-04 00:00:00 14:30|2026-03-04 09:30 EST|\
        2026-03-04 23:30 JST|2026-03-04 15:30 MEZ|2026-03-04 15:30 Europe/Paris";
    for time in spellings.split('|') {
        assert_eq!(at(time).events, ["m 2026-03-04T14:30:00Z idle"], "{time}");
        assert_eq!(probe::time(time), Some(TimeKind::DateAndClock), "{time}");
    }
    at("mar. 3 févr. 2026 12 a.m.").is(&["m 2026-02-03T00:00:00Z idle"]);
    for time in ["4 jui 2026", "2026-03-04 14:30 AM", "2026-03-04 8.3", "batch 2026-03-04", "2026-03-04 25:30"] {
        at(time).has(&[], &["not a date and time"]);
    }
}

#[test]
fn a_format_with_words_or_a_zone_reads_other_languages_too() {
    let read = |time: &str, format: &str| {
        file(format!("machine;time;state\nm;{time};idle"), &format!("time_format = '{format}'"))
    };
    read("5 janv. 2026 06:00", "%d %b %Y %H:%M").unwrap().is(&["m @ idle"]);
    read("2026-01-05 07:00:00 CET", "%Y-%m-%d %H:%M:%S %Z").unwrap().is(&["m @ idle"]);
    read("05/01/2026 6:00 a. m.", "%d/%m/%Y %I:%M %p").unwrap().is(&["m @ idle"]);
    read("2026-01-05 06:00", "%d/%m/%Y %H:%M").unwrap().has(&[], &["does not fit `time_format`"]);
}

#[test]
fn an_abbreviation_of_several_zones_needs_the_plants_own() {
    let row = |time| format!("machine,time,state\nm,2026-01-05 {time} CST,idle");
    file(row("00:00"), "").unwrap().has(&[], &["set `timezone`"]);
    file_with(row("00:00"), "", &in_zone("America/Chicago")).unwrap().is(&["m @ idle"]);
    file(row("14:00"), "timezone = 'Asia/Shanghai'").unwrap().is(&["m @ idle"]);
}

#[test]
fn an_hour_and_a_half_in_many_forms() {
    let forms = "90m|1.5h|1,5 Std.|1:30|01:30:00|1:30 h|90:00 min|1 h 30 min|1h30|1 hour and 30 minutes|5400 s|90 Min.|PT1H30M|\
        0 days 01:30:00|0.01:30:00|1時間30分|９０分钟|1시간 30분|1 ч 30 мин|1 saat 30 dk";
    for form in forms.split('|') {
        let stop = own(&format!(r#"{{"machine":"m","start":"@","duration":"{form}"}}"#));
        assert_eq!(stop.events, ["m 2026-01-05T06:00:00Z failure until 2026-01-05T07:30:00Z"], "{form}");
        assert_eq!(probe::duration(form), Some(Span::from_minutes(90)), "{form}");
    }
    for form in ["-20m", "1:75", "20 parsecs", "30m 1h", "P1M", "1e30h"] {
        own(&format!(r#"{{"machine":"m","start":"@","duration":"{form}"}}"#)).has(&[], &["not a length of time"]);
    }
}

#[test]
fn a_message_needs_the_unit_of_a_bare_number_and_an_end_wins() {
    let stop = r#"{"machine":"m","start":"@","duration":20}"#;
    TestDecoder::new("").text("t", stop).has(&[], &["has no unit"]);
    TestDecoder::new("duration_unit = '1s'").text("t", stop).is(&["m @ failure until 2026-01-05T06:00:20Z"]);
    let with_end = r#"{"machine":"m","start":"@","end":"@now","duration":"long"}"#;
    TestDecoder::new("").text("t", with_end).is(&["m @ failure until @now"]);
    own(r#"{"machine":"m","end":"@now","duration":"1h"}"#).is(&["m @ failure until @now"]);
}

#[test]
fn the_name_of_a_column_gives_its_unit_and_its_use() {
    let unit = |header| probe::duration_unit(header).map(|unit| unit.to_string()).unwrap_or_default();
    let headers =
        ["Duration (min)", "DownTimeHours", "Dauer [s]", "停止時間(分)", "Time (mm:ss)", "停止時間", "Duration (h:mm)"];
    assert_eq!(headers.map(unit), ["1m", "1h", "1s", "1m", "1s", "", ""]);
    for header in ["Downtime", "Down time", "Minutes lost", "Minutes", "Durée (h)", "停机时长"] {
        assert!(probe::is_duration_column(header), "{header}");
    }
    for header in ["Hours", "Min", "Downtime reason", "Run hours", "Pressure", "Time"] {
        assert!(!probe::is_duration_column(header), "{header}");
    }
}

#[test]
fn no_mixture_of_pieces_panics() {
    let pieces: Vec<_> =
        "2026|26|03|0|0.|9999|99999999999999999999|-|/|.|,|:| |T|Z|+|h|m|p|P|mar|Mo|de|年|月|日|午後|半|(|)|CET|İ|é|１"
            .split('|')
            .collect();
    let mut rng = StdRng::seed_from_u64(5);
    let mut times = 0;
    for _ in 0..20_000 {
        let start = *["", "2026-03-04 ", "9999-12-31 ", "Mon Mar "].choose(&mut rng).unwrap();
        let rest: String = (0..rng.random_range(0..8)).map(|_| *pieces.choose(&mut rng).unwrap()).collect();
        let text = format!("{start}{rest}");
        times += u32::from(probe::time(&text).is_some());
        let _ = (probe::clock(&text), probe::duration(&text), probe::duration_unit(&text));
        let stop =
            own(&format!(r#"{{"machine":"m","date":"{start}","start":"{text}","end":"{rest}","duration":"{rest}"}}"#));
        assert_eq!(stop.events.len() + stop.rejects.len(), 1, "{text}");
    }
    assert!(times > 1_000, "{times}");
}
