//! Dates and times of day in the formats that people and programs use.

use jiff::civil::{Date, DateTime, Time};
use jiff::tz::Offset;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum DateOrder {
    DayFirst,
    MonthFirst,
}

/// A date and time, read in both orders. The two differ only for dates like `03/04/2026`.
#[derive(Clone, Copy, Debug)]
pub(crate) struct ParsedDate {
    pub day_first: Option<DateTime>,
    pub month_first: Option<DateTime>,
    /// Between dots the day comes first, unless a setting or another row says otherwise.
    pub is_dotted: bool,
    pub offset: Option<Offset>,
}

const MONTHS: [&str; 12] = [
    "january",
    "february",
    "march",
    "april",
    "may",
    "june",
    "july",
    "august",
    "september",
    "october",
    "november",
    "december",
];
const WEEKDAYS: [&str; 7] = ["monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"];

pub(crate) fn parse(text: &str) -> Option<ParsedDate> {
    let mut cursor = DateCursor(text);
    let (day_first, month_first) = cursor.date()?;
    cursor.skip(" ,Tt_日일.");
    if let Some(rest) = cursor.0.strip_prefix("at ").or(cursor.0.strip_prefix("- ")) {
        cursor.0 = rest;
    }
    let (since_midnight, offset) = if cursor.0.is_empty() {
        (jiff::SignedDuration::ZERO, None)
    } else {
        (cursor.time_of_day()?, cursor.offset()?)
    };
    let at = |date: Option<Date>| date?.to_datetime(Time::midnight()).checked_add(since_midnight).ok();
    let is_dotted = text.trim_start_matches(|character: char| character.is_ascii_digit()).starts_with('.');
    let parsed = ParsedDate { day_first: at(day_first), month_first: at(month_first), is_dotted, offset };
    (cursor.0.is_empty() && parsed.day_first.or(parsed.month_first).is_some()).then_some(parsed)
}

struct DateCursor<'a>(&'a str);

#[derive(Clone, Copy)]
enum DatePart<'a> {
    Digits(&'a str),
    Month(i8),
}

impl<'a> DateCursor<'a> {
    fn take(&mut self, wanted: impl Fn(char) -> bool) -> &'a str {
        let (taken, rest) = self.0.split_at(self.0.find(|character| !wanted(character)).unwrap_or(self.0.len()));
        self.0 = rest;
        taken
    }

    fn digits(&mut self) -> &'a str {
        self.take(|character| character.is_ascii_digit())
    }

    fn skip(&mut self, characters: &str) -> &'a str {
        self.take(|character| characters.contains(character))
    }

    fn eat(&mut self, word: &str) -> bool {
        let found = self.0.get(..word.len()).is_some_and(|start| start.eq_ignore_ascii_case(word));
        if found {
            self.0 = &self.0[word.len()..];
        }
        found
    }

    /// The index in `names` of the word that comes next, which may be shortened to three letters.
    fn name(&mut self, names: &[&str]) -> Option<usize> {
        let mut ahead = DateCursor(self.0);
        let word = ahead.take(|character| character.is_ascii_alphabetic());
        let index = names.iter().position(|name| word.len() >= 3 && DateCursor(name).eat(word))?;
        self.0 = ahead.0;
        Some(index)
    }

    fn date_part(&mut self) -> Option<DatePart<'a>> {
        if let Some(index) = self.name(&MONTHS) {
            return Some(DatePart::Month(index as i8 + 1));
        }
        let digits = self.digits();
        let _ordinal = ["st", "nd", "rd", "th"].iter().any(|suffix| self.eat(suffix));
        (!digits.is_empty()).then_some(DatePart::Digits(digits))
    }

    /// The date read day first and month first.
    fn date(&mut self) -> Option<(Option<Date>, Option<Date>)> {
        use DatePart::{Digits, Month};
        const SEPARATORS: &str = "-/., 年月년월";
        if self.name(&WEEKDAYS).is_some() {
            self.skip(", ");
        }
        let unambiguous = |date| Some((date, date));
        let first = self.date_part()?;
        if let Digits(digits) = first
            && digits.len() == 8
        {
            return unambiguous(date(&digits[..4], digits[4..6].parse().ok()?, &digits[6..]));
        }
        let separator = self.skip(SEPARATORS);
        let second = self.date_part()?;
        self.skip(SEPARATORS);
        let Digits(third) = self.date_part()? else { return None };
        match (first, second) {
            (Digits(year), Digits(month)) if year.len() == 4 => unambiguous(date(year, month.parse().ok()?, third)),
            (Digits(year), Month(month)) if year.len() == 4 => unambiguous(date(year, month, third)),
            (Digits(day), Month(month)) | (Month(month), Digits(day)) => unambiguous(date(third, month, day)),
            // 26-01-05 is as often year first as day first.
            (Digits(_), Digits(_)) if third.len() != 4 && !separator.starts_with(['/', '.']) => None,
            (Digits(first), Digits(second)) => {
                Some((date(third, second.parse().ok()?, first), date(third, first.parse().ok()?, second)))
            }
            (Month(_), Month(_)) => None,
        }
    }

    fn time_of_day(&mut self) -> Option<jiff::SignedDuration> {
        let first = self.digits();
        let (hour, minute, second) = match first.len() {
            6 => (&first[..2], &first[2..4], &first[4..]),
            4 => (&first[..2], &first[2..], "0"),
            1 | 2 => {
                let separator = [":", "."].into_iter().find(|separator| self.eat(separator))?;
                let minute = Some(self.digits()).filter(|minute| minute.len() == 2)?;
                (first, minute, if self.eat(separator) { self.digits() } else { "0" })
            }
            _ => return None,
        };
        let (mut hour, minute, second) =
            (hour.parse::<u8>().ok()?, minute.parse::<u8>().ok()?, second.parse::<u8>().ok()?);
        let mut micros = 0;
        if self.eat(".") || self.eat(",") {
            micros = scaled_fraction(Some(self.digits()).filter(|digits| !digits.is_empty())?, 6);
        }
        self.skip(" ");
        for (word, added) in [("am", 0), ("a.m.", 0), ("pm", 12), ("p.m.", 12)] {
            if self.eat(word) {
                hour = (hour <= 12).then_some(hour % 12 + added)?;
                break;
            }
        }
        let valid = (hour < 24 && minute < 60 && second <= 60) || (hour, minute, second, micros) == (24, 0, 0, 0);
        // A leap second is read as second 59.
        let seconds = i64::from(hour) * 3600 + i64::from(minute) * 60 + i64::from(second.min(59));
        valid.then(|| jiff::SignedDuration::from_micros(seconds * 1_000_000 + micros))
    }

    /// The outer `None` is a malformed offset, the inner one an absent one.
    fn offset(&mut self) -> Option<Option<Offset>> {
        self.skip(" ");
        let named_utc = ["Z", "UTC", "GMT"].iter().any(|name| self.eat(name));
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
        // Java and Go add the zone's name, which the offset makes needless.
        let rest = self.0.trim_start();
        let is_name =
            rest.bytes().all(|byte| byte.is_ascii_uppercase()) || (rest.starts_with('[') && rest.ends_with(']'));
        if offset.is_some() && is_name {
            self.0 = "";
        }
        Some(offset)
    }
}

fn date(year: &str, month: i8, day: &str) -> Option<Date> {
    let year = match (year.len(), year.parse::<i16>().ok()?) {
        (4, year) => year,
        (2, year) => year + if year < 70 { 2000 } else { 1900 },
        _ => return None,
    };
    Date::new(year, month, day.parse().ok()?).ok()
}

/// The first `places` digits after a decimal point, as a whole number.
pub(crate) fn scaled_fraction(digits: &str, places: usize) -> i64 {
    let padded = digits.bytes().chain(std::iter::repeat(b'0')).take(places);
    padded.fold(0, |total, digit| total * 10 + i64::from(digit - b'0'))
}
