//! Times of day, such as `08:30`, `2:30 p. m.`, `14h30`, `午後3時` and `730`.

use jiff::SignedDuration;

use super::cursor::Cursor;
use super::words::DAY_HALVES;

const HOUR_MARKS: &[&str] = &["h", "u", "時", "时", "點", "点", "시"];
const MINUTE_MARKS: &[&str] = &["min", "m", "分", "분"];
const SECOND_MARKS: &[&str] = &["s", "秒", "초"];
const CLOSING_WORDS: [&str; 9] = ["uhr", "uur", "h", "hs", "hrs", "hod", "horas", "heures", "ч"];

/// What is known of how a table or a mapping writes times of day.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct ClockStyle {
    /// How many digits a time with no separator has, with its leading zeros: 2 for hours, 4 or 6.
    pub digits: Option<usize>,
    pub fraction: Option<Fraction>,
    /// The time has a cell of its own. There `25:30` is the next morning, and `0.75` is a spreadsheet's 18:00.
    pub has_own_cell: bool,
}

/// What follows the point in a time of day like `7.5`.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Fraction {
    /// Minutes that have lost their last zero.
    Minutes,
    OfHour,
}

/// The time since midnight, if the text is a time of day and nothing else.
pub(super) fn parse(text: &str, style: ClockStyle) -> Option<SignedDuration> {
    let mut cursor = Cursor(text);
    cursor.time_of_day(style).filter(|_| cursor.0.is_empty())
}

/// The two times of day in `08:00-08:30` or `8.00 bis 9.15 Uhr`. Both need their minutes: `1-2 h` is an estimate.
pub(crate) fn range(text: &str) -> Option<(SignedDuration, SignedDuration)> {
    const SHORTEST: usize = "8:00-9:00".len();
    const HALF_DAY: SignedDuration = SignedDuration::from_hours(12);
    // An ISO date has a dash here.
    if text.len() < SHORTEST || text.as_bytes()[..4].iter().all(u8::is_ascii_digit) {
        return None;
    }
    let by_word = || [" to ", " bis ", " à ", " a ", " tot "].into_iter().find_map(|word| text.split_once(word));
    let (first, second) = text.split_once(['-', '–', '—', '－', '~', '〜', '～']).or_else(by_word)?;
    let read = |text: &str| {
        let text = super::number::normalize(text.trim());
        let digits = text.bytes().filter(u8::is_ascii_digit).count();
        let has_minutes = matches!(digits, 3 | 4) && digits < text.len();
        parse(&text, ClockStyle::default())
            .or_else(|| {
                parse(&text, ClockStyle { has_own_cell: true, ..ClockStyle::default() }).filter(|_| text.contains(':'))
            })
            .filter(|_| has_minutes)
    };
    let (from, to) = (read(first)?, read(second)?);
    // In `2:00-2:30 pm`, both are in the afternoon.
    let shares_half = second.to_lowercase().replace('.', "").trim_end().ends_with("pm")
        && !first.contains(char::is_alphabetic)
        && from + HALF_DAY <= to;
    Some((if shares_half { from + HALF_DAY } else { from }, to))
}

impl Cursor<'_> {
    pub(super) fn time_of_day(&mut self, style: ClockStyle) -> Option<SignedDuration> {
        let as_number = |ahead: &mut Cursor| match style.fraction {
            Some(fraction) => ahead.hours_with(fraction),
            None => ahead.fraction_of_day(),
        };
        if let Some(time) = style.has_own_cell.then(|| self.attempt(as_number)).flatten() {
            return Some(time);
        }
        let half_before = self.day_half();
        let (mut hour, minute, second) = self.hour_minute_second(style, half_before.is_some())?;
        let fraction = self.attempt(|ahead| {
            ahead.eat_any(&[".", ",", ":"]).then(|| ahead.digits()).filter(|digits| !digits.is_empty())
        });
        let micros = scaled_fraction(fraction.unwrap_or_default(), 6);
        self.skip(" ");
        match half_before.or_else(|| self.day_half()) {
            Some(is_afternoon) if hour <= 12 => hour = hour % 12 + if is_afternoon { 12 } else { 0 },
            Some(false) => return None,
            _ => {}
        }
        if self.closing_word() {
            self.skip(". ");
        }
        let hours = if style.has_own_cell { 48 } else { 24 };
        let valid = (hour < hours && minute < 60 && second <= 60) || (hour, minute, second, micros) == (24, 0, 0, 0);
        // A leap second is read as second 59.
        valid.then(|| SignedDuration::from_micros((hour * 3600 + minute * 60 + second.min(59)) * 1_000_000 + micros))
    }

    fn hour_minute_second(&mut self, style: ClockStyle, has_day_half: bool) -> Option<(i64, i64, i64)> {
        let first = self.digits();
        let number = first.parse::<i64>().ok()?;
        if first.len() <= 2 {
            let parts = self.attempt(|ahead| ahead.after_separator(style)).or_else(|| self.attempt(Cursor::after_mark));
            let is_whole_hour = || {
                let mut ahead = *self;
                ahead.skip(" ");
                has_day_half || ahead.day_half().is_some() || ahead.closing_word()
            };
            if let Some((minute, second)) = parts.or_else(|| is_whole_hour().then_some((0, 0))) {
                return Some((number, minute, second));
            }
            // `8.3` may be 8:30 or 8:18.
            if self.0.starts_with(['.', ',', ':']) && self.0 != ".0" {
                return None;
            }
        }
        // Numbers lose their leading zeros, so `30` is 00:30 in a column that also has `730`.
        let width = match (first.len(), style.digits) {
            (length, Some(width)) if length <= width => width,
            (1 | 2, _) if number > 24 && style.has_own_cell => 4,
            (3 | 4, _) => 4,
            (5 | 6, _) => 6,
            _ => return None,
        };
        let padded = number * 10_i64.pow(6 - width as u32);
        Some((padded / 10_000, padded / 100 % 100, padded % 100))
    }

    /// The minute and the second of `8:30` or `8.30.15`.
    fn after_separator(&mut self, style: ClockStyle) -> Option<(i64, i64)> {
        let separator = [":", "."].into_iter().find(|separator| self.eat(separator))?;
        let minute = self.digits();
        let second = self.attempt(|ahead| ahead.eat(separator).then(|| ahead.small_number())?);
        let may_be_short = separator == ":" && (second.is_some() || style.has_own_cell);
        (minute.len() == 2 || (minute.len() == 1 && may_be_short))
            .then_some((minute.parse().ok()?, second.unwrap_or(0)))
    }

    /// The minute and the second of `14h30` or `3時5分20秒`.
    fn after_mark(&mut self) -> Option<(i64, i64)> {
        self.mark(HOUR_MARKS).then_some(())?;
        if self.eat_any(&["半", "반"]) {
            return Some((30, 0));
        }
        let minute = self.attempt(Cursor::small_number);
        let second =
            (minute.is_some() && self.mark(MINUTE_MARKS)).then(|| self.attempt(Cursor::small_number)).flatten();
        if second.is_some() {
            self.mark(SECOND_MARKS);
        }
        Some((minute.unwrap_or(0), second.unwrap_or(0)))
    }

    fn small_number(&mut self) -> Option<i64> {
        Some(self.digits()).filter(|digits| digits.len() <= 2)?.parse().ok()
    }

    fn mark(&mut self, marks: &[&str]) -> bool {
        let read = |ahead: &mut Cursor| {
            ahead.skip(" ");
            let is_mark = ahead.eat_any(marks) && !ahead.0.starts_with(|next: char| next.is_ascii_alphabetic());
            is_mark.then(|| _ = ahead.skip(" "))
        };
        self.attempt(read).is_some()
    }

    fn closing_word(&mut self) -> bool {
        self.word(|word| CLOSING_WORDS.contains(&word.to_lowercase().as_str()).then_some(())).is_some()
    }

    /// Whether it is the afternoon, if a word such as `PM`, `p. m.` or `오후` comes next.
    fn day_half(&mut self) -> Option<bool> {
        if !self.0.starts_with(char::is_alphabetic) || self.0 == "Z" {
            return None;
        }
        DAY_HALVES.iter().find_map(|(word, is_afternoon)| {
            self.attempt(|ahead| {
                let mut ends_word = false;
                for letter in word.chars() {
                    let next = ahead.0.chars().next().filter(|next| next.to_lowercase().eq([letter]))?;
                    ahead.0 = &ahead.0[next.len_utf8()..];
                    ends_word = !ahead.skip(". ").is_empty() || !ahead.0.starts_with(char::is_alphabetic);
                }
                ends_word.then_some(*is_afternoon)
            })
        })
    }

    fn hours_with(&mut self, fraction: Fraction) -> Option<SignedDuration> {
        let hours = self.small_number().filter(|hours| *hours < 48)?;
        let digits = self.eat_any(&[".", ","]).then(|| self.digits()).filter(|_| self.0.is_empty())?;
        let seconds = match fraction {
            Fraction::Minutes if digits.len() > 2 => return Cursor(&format!("{hours}.{digits}")).fraction_of_day(),
            Fraction::Minutes => Some(scaled_fraction(digits, 2) * 60).filter(|seconds| *seconds < 3600)?,
            Fraction::OfHour => (scaled_fraction(digits, 6) * 3600 + 500_000) / 1_000_000,
        };
        Some(SignedDuration::from_secs(hours * 3600 + seconds))
    }

    /// `0.30` is left out, since it is more often half past midnight.
    fn fraction_of_day(&mut self) -> Option<SignedDuration> {
        let digits = self.eat_any(&["0.", "0,"]).then(|| self.digits())?;
        let seconds = (scaled_fraction(digits, 9) * 86_400 + 500_000_000) / 1_000_000_000;
        (self.0.is_empty() && !matches!(digits.len(), 0 | 2)).then(|| SignedDuration::from_secs(seconds))
    }
}

/// The first `places` digits after a decimal point, as a whole number.
pub(super) fn scaled_fraction(digits: &str, places: usize) -> i64 {
    let padded = digits.bytes().chain(std::iter::repeat(b'0')).take(places);
    padded.fold(0, |total, digit| total * 10 + i64::from(digit - b'0'))
}
