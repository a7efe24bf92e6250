//! Dates, with or without a time of day, in the formats that people and programs use.

use jiff::SignedDuration;
use jiff::civil::{Date, DateTime, Time};

use super::clock::ClockStyle;
use super::cursor::Cursor;
use super::words;
use super::zone::StatedZone;

const SEPARATORS: &str = "-/., 年月년월";
/// Each with the year before its first.
const JAPANESE_ERAS: [(&str, i16); 5] = [("令和", 2018), ("R", 2018), ("平成", 1988), ("H", 1988), ("昭和", 1925)];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[expect(clippy::enum_variant_names, reason = "these are the words of the setting")]
pub(crate) enum DateOrder {
    DayFirst,
    MonthFirst,
    YearFirst,
}

/// A date and time, read in each order. They differ only for dates like `03/04/2026` and `26/03/04`.
#[derive(Clone, Copy, Debug)]
pub(crate) struct ParsedDate<'a> {
    dates: Dates,
    /// The time since midnight, if the text has one.
    pub clock: Option<SignedDuration>,
    pub zone: Option<StatedZone<'a>>,
}

#[derive(Clone, Copy, Debug)]
struct Dates {
    /// Indexed by [`DateOrder`].
    by_order: [Option<Date>; 3],
    /// The separator, if the date is three numbers that do not start with a whole year.
    separator: Option<char>,
    has_short_year: bool,
}

impl ParsedDate<'_> {
    pub(crate) fn read(&self, order: DateOrder) -> Option<DateTime> {
        let midnight = self.dates.by_order[order as usize]?.to_datetime(Time::midnight());
        midnight.checked_add(self.clock.unwrap_or_default()).ok()
    }

    /// Between dots the day comes first, unless a setting or another row says otherwise.
    pub(crate) fn is_dotted(&self) -> bool {
        self.dates.separator == Some('.')
    }

    /// Whether the year has two digits, and might be the first number or the last.
    pub(crate) fn has_short_year(&self) -> bool {
        self.dates.has_short_year
    }

    /// `26-01-05` is as often year first as day first, so it is read only in a known order.
    pub(crate) fn needs_order(&self) -> bool {
        self.dates.has_short_year && !matches!(self.dates.separator, Some('/' | '.'))
    }
}

pub(crate) fn parse(text: &str, style: ClockStyle) -> Option<ParsedDate<'_>> {
    // `mar` is a month or a weekday, so the text is tried in both ways.
    Cursor(text).date_and_time(style).or_else(|| {
        let mut cursor = Cursor(text);
        cursor.word(|word| words::is_weekday(word).then_some(()))?;
        cursor.skip("-");
        cursor.word(|word| words::is_weekday(word).then_some(()));
        cursor.skip_fillers(",. ");
        { cursor }.date_and_time(style).or_else(|| cursor.with_year_last(style))
    })
}

#[derive(Clone, Copy)]
enum DatePart<'a> {
    Digits(&'a str),
    Month(i8),
}

impl<'a> Cursor<'a> {
    fn date_and_time(&mut self, style: ClockStyle) -> Option<ParsedDate<'a>> {
        let dates = self.date()?;
        self.skip_to_clock();
        if self.0.is_empty() {
            return Some(ParsedDate { dates, clock: None, zone: None });
        }
        let (clock, zone) = { *self }.clock_and_zone(style).or_else(|| self.clock_of_second_cell(style))?;
        Some(ParsedDate { dates, clock: Some(clock), zone })
    }

    fn clock_and_zone(&mut self, style: ClockStyle) -> Option<(SignedDuration, Option<StatedZone<'a>>)> {
        Some((self.time_of_day(style)?, self.zone()?))
    }

    /// Exports often give a date its own `00:00:00`, and a time a date such as `1899-12-30`.
    fn clock_of_second_cell(&mut self, style: ClockStyle) -> Option<(SignedDuration, Option<StatedZone<'a>>)> {
        let has_midnight = self.attempt(|ahead| ahead.time_of_day(style).filter(SignedDuration::is_zero)).is_some();
        self.skip("Z ");
        if let Some(found) = { *self }.clock_and_zone(style).filter(|_| has_midnight) {
            return Some(found);
        }
        self.date().filter(|_| style.has_own_cell)?;
        self.skip_to_clock();
        if self.0.is_empty() { Some((SignedDuration::ZERO, None)) } else { self.clock_and_zone(style) }
    }

    /// `Mar 2 08:00:00 CET 2026`, as C and Java print it after the weekday.
    fn with_year_last(&mut self, style: ClockStyle) -> Option<ParsedDate<'a>> {
        let (rest, year) = self.0.rsplit_once(' ').filter(|(_, year)| year.len() == 4)?;
        self.0 = rest;
        let month = self.word(words::month)?;
        self.skip(" ");
        let dates = Dates::only(date(year, month, self.digits()))?;
        self.skip(" ");
        let (clock, zone) = self.clock_and_zone(style)?;
        Some(ParsedDate { dates, clock: Some(clock), zone })
    }

    fn skip_fillers(&mut self, separators: &str) -> &'a str {
        let first = self.skip(separators);
        while self.word(|word| words::is_filler(word).then_some(())).is_some() {
            self.skip(separators);
        }
        first
    }

    fn skip_to_clock(&mut self) {
        self.skip("日일号");
        loop {
            self.skip_fillers(" ,_.:");
            let has_moved = self.eat("- ")
                || self
                    .attempt(|ahead| (ahead.eat("T") && !ahead.0.starts_with(char::is_alphabetic)).then_some(()))
                    .is_some()
                || self.attempt(Cursor::weekday_after_date).is_some();
            if !has_moved {
                return;
            }
        }
    }

    fn weekday_after_date(&mut self) -> Option<()> {
        if self.eat("(") {
            self.take(char::is_alphabetic);
            self.skip(".");
            return self.eat(")").then_some(());
        }
        if self.eat_any(&["星期", "周", "週"]) {
            return Some(_ = self.skip("一二三四五六日天"));
        }
        self.word(|word| (words::is_weekday(word) || word.ends_with("曜日") || word.ends_with("요일")).then_some(()))
    }

    fn date_part(&mut self) -> Option<DatePart<'a>> {
        let digits = self.digits();
        if digits.is_empty() {
            return self.word(words::month).map(DatePart::Month);
        }
        self.word(|word| ["st", "nd", "rd", "th", "er", "º"].iter().find(|end| end.eq_ignore_ascii_case(word)));
        Some(DatePart::Digits(digits))
    }

    /// `令和8年3月14日` or `R8.3.14`. With dashes, a letter and three numbers are more often a part's number.
    fn date_in_era(&mut self) -> Option<Dates> {
        let (_, year_zero) = JAPANESE_ERAS.iter().find(|(name, _)| self.eat(name))?;
        self.skip(" .");
        let year =
            if self.eat("元") { 1 } else { self.digits().parse::<u8>().ok().filter(|it| (1..65).contains(it))? };
        let month = self.eat_any(&[".", "/", "年"]).then(|| self.digits())?.parse().ok()?;
        let day = self.eat_any(&[".", "/", "月"]).then(|| self.digits())?.parse().ok()?;
        Dates::only(Date::new(year_zero + i16::from(year), month, day).ok())
    }

    fn date(&mut self) -> Option<Dates> {
        use DatePart::{Digits, Month};
        let Some(first) = self.date_part() else { return self.date_in_era() };
        if let Digits(digits) = first
            && digits.len() == 8
        {
            return Dates::only(date(&digits[..4], digits[4..6].parse().ok()?, &digits[6..]));
        }
        let separator = self.skip_fillers(SEPARATORS);
        let second = self.date_part()?;
        self.skip_fillers(SEPARATORS);
        let Digits(third) = self.date_part()? else { return None };
        match (first, second) {
            (Digits(year), Digits(month)) if year.len() == 4 || separator.contains(['年', '년']) => {
                Dates::only(date(year, month.parse().ok()?, third))
            }
            (Digits(year), Month(month)) if year.len() == 4 => Dates::only(date(year, month, third)),
            (Digits(day), Month(month)) | (Month(month), Digits(day)) => Dates::only(date(third, month, day)),
            (Digits(first), Digits(second)) => {
                let month = second.parse().ok()?;
                let month_first = first.parse().ok().and_then(|month| date(third, month, second));
                let by_order = [date(third, month, first), month_first, date(first, month, third)];
                let dates = Dates { by_order, separator: separator.chars().next(), has_short_year: third.len() != 4 };
                by_order.iter().any(Option::is_some).then_some(dates)
            }
            (Month(_), Month(_)) => None,
        }
    }
}

impl Dates {
    fn only(date: Option<Date>) -> Option<Dates> {
        Some(Dates { by_order: [Some(date?); 3], separator: None, has_short_year: false })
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

/// The fast path, for `2026-01-05 06:00`, `2026-01-05T06:00:00` and, in a known order, `05/01/2026 06:00`. What it
/// cannot read is left to [`parse`].
#[inline]
pub(crate) fn plain(text: &str, order: Option<DateOrder>) -> Option<DateTime> {
    let pair = |tens: u8, ones: u8| {
        (tens.is_ascii_digit() && ones.is_ascii_digit()).then(|| ((tens - b'0') * 10 + (ones - b'0')) as i8)
    };
    let (date, clock) = text.as_bytes().split_first_chunk::<10>()?;
    let [b' ' | b'T', h1, h2, b':', n1, n2, ref rest @ ..] = *clock else { return None };
    let second = match *rest {
        [] => 0,
        [b':', s1, s2] => pair(s1, s2)?,
        _ => return None,
    };
    let [c1, c2, y1, y2, m1, m2, d1, d2] = match (*date, order) {
        ([c1, c2, y1, y2, b'-', m1, m2, b'-', d1, d2], _)
        | ([d1, d2, b'.', m1, m2, b'.', c1, c2, y1, y2], None)
        | ([d1, d2, b'.' | b'/', m1, m2, b'.' | b'/', c1, c2, y1, y2], Some(DateOrder::DayFirst))
        | ([m1, m2, b'.' | b'/', d1, d2, b'.' | b'/', c1, c2, y1, y2], Some(DateOrder::MonthFirst)) => {
            [c1, c2, y1, y2, m1, m2, d1, d2]
        }
        _ => return None,
    };
    let year = i16::from(pair(c1, c2)?) * 100 + i16::from(pair(y1, y2)?);
    DateTime::new(year, pair(m1, m2)?, pair(d1, d2)?, pair(h1, h2)?, pair(n1, n2)?, second, 0).ok()
}
