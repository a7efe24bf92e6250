//! The zone at the end of a time: an offset, an abbreviation such as `CET`, or a name such as `Europe/Berlin`.

use jiff::civil::DateTime;
use jiff::tz::{Offset, TimeZone};

use super::cursor::Cursor;
use crate::reject::DecodeError;

/// The abbreviations that have one common meaning, by minutes east of UTC.
const ABBREVIATIONS: [(&str, i32); 23] = [
    ("WET WEZ", 0),
    ("CET MEZ MET WEST BST WAT", 60),
    ("CEST MESZ MEST EET OEZ SAST CAT", 120),
    ("EEST OESZ MSK МСК TRT EAT", 180),
    ("PKT", 300),
    ("ICT WIB", 420),
    ("HKT SGT MYT PHT AWST WITA", 480),
    ("JST KST WIT", 540),
    ("ACST", 570),
    ("AEST", 600),
    ("ACDT", 630),
    ("AEDT", 660),
    ("NZST", 720),
    ("NZDT", 780),
    ("BRT ART ADT", -180),
    ("EDT", -240),
    ("EST CDT", -300),
    ("MDT", -360),
    ("MST PDT", -420),
    ("PST AKDT", -480),
    ("AKST", -540),
    ("HST", -600),
    ("UT", 0),
];
/// Each of these is used in several parts of the world.
const AMBIGUOUS: [&str; 4] = ["CST", "IST", "AST", "GST"];

/// What a text says about its zone.
#[derive(Clone, Copy, Debug)]
pub(crate) enum StatedZone<'a> {
    Offset(Offset),
    Name(&'a str),
}

impl<'a> Cursor<'a> {
    /// Reads the rest of the text. The outer `None` is something other than a zone, and the inner one nothing.
    pub(super) fn zone(&mut self) -> Option<Option<StatedZone<'a>>> {
        self.skip(" ");
        if self.0.is_empty() {
            return Some(None);
        }
        if let Some(offset) = self.attempt(Cursor::offset) {
            return Some(Some(StatedZone::Offset(offset)));
        }
        let name = self.0.trim_matches(['(', ')', '[', ']']);
        let is_zone = AMBIGUOUS.contains(&name)
            || abbreviation(name).is_some()
            || ((name.contains('/') || name == "UTC") && TimeZone::get(name).is_ok());
        is_zone.then_some(Some(StatedZone::Name(name)))
    }

    fn offset(&mut self) -> Option<Offset> {
        let named_utc = self.eat_any(&["Z", "UTC", "GMT"]);
        let sign = if self.eat("+") { 1 } else { -i32::from(self.eat("-")) };
        let mut offset = named_utc.then_some(Offset::UTC);
        if sign != 0 {
            let digits = self.digits();
            let (hours, minutes) = match digits.len() {
                4 => digits.split_at(2),
                1 | 2 => (digits, if self.eat(":") { self.digits() } else { "0" }),
                _ => return None,
            };
            let (hours, minutes) = (hours.parse::<u8>().ok()?, minutes.parse::<u8>().ok()?);
            let seconds = (hours < 24 && minutes < 60).then_some(i32::from(hours) * 3600 + i32::from(minutes) * 60)?;
            offset = Some(Offset::from_seconds(sign * seconds).ok()?);
        }
        // Java, Go and JavaScript add the zone's name, which the offset makes needless.
        let rest = self.0.trim_start();
        let is_name = rest.bytes().all(|byte| byte.is_ascii_uppercase())
            || (rest.starts_with(['[', '(']) && rest.ends_with([']', ')']));
        offset.filter(|_| is_name)
    }
}

impl StatedZone<'_> {
    /// An abbreviation means what it means in the plant's own zone, if that zone uses it.
    pub(super) fn resolve(self, local: DateTime, plant: &TimeZone) -> Result<TimeZone, DecodeError> {
        let name = match self {
            StatedZone::Offset(offset) => return Ok(TimeZone::fixed(offset)),
            StatedZone::Name(name) => name,
        };
        let in_month = |month| {
            let time = Offset::UTC.to_timestamp(DateTime::new(local.year(), month, 15, 0, 0, 0, 0).ok()?).ok()?;
            let info = plant.to_offset_info(time);
            (info.abbreviation() == name).then(|| info.offset())
        };
        match in_month(1).or_else(|| in_month(7)).or_else(|| abbreviation(name)) {
            Some(offset) => Ok(TimeZone::fixed(offset)),
            None => TimeZone::get(name).ok().filter(|_| !AMBIGUOUS.contains(&name)).ok_or_else(|| {
                format!(
                    "the zone {name} is used in several parts of the world; set `timezone` to the one that is meant, \
                     such as \"America/Chicago\", \"Asia/Shanghai\" or \"Asia/Kolkata\""
                )
                .into()
            }),
        }
    }
}

fn abbreviation(name: &str) -> Option<Offset> {
    let (_, minutes) = ABBREVIATIONS.iter().find(|(names, _)| names.split(' ').any(|known| known == name))?;
    Offset::from_seconds(minutes * 60).ok()
}
