//! Numbers as people and programs write them.

use std::borrow::Cow;

use crate::reject::DecodeError;
use crate::value::Value;

/// What is known of the decimal mark. It matters only for numbers like `1,234` and `1.234`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum DecimalMark {
    /// A point is taken as decimal, as programs write it.
    #[default]
    Unknown,
    Point,
    Comma,
    /// The evidence in the file conflicts, so `1.234` is ambiguous too.
    Ambiguous,
}

/// A finite number, or `None` for the many ways of writing that there is no value.
pub(crate) fn number(value: &Value, mark: DecimalMark) -> Result<Option<f64>, DecodeError> {
    let number = match value {
        Value::Null => None,
        Value::Integer(integer) => Some(*integer as f64),
        Value::Float(float) => Some(*float),
        Value::Digits(digits) => digits.parse().ok(),
        Value::Text(text) => from_text(&normalize(text), mark).ok_or_else(|| not_a_number(value))??,
        _ => return Err(not_a_number(value)),
    };
    Ok(number.filter(|number| number.is_finite()))
}

fn not_a_number(value: &Value) -> DecodeError {
    format!("the value is {}, which is not a number", value.brief()).into()
}

fn from_text(text: &str, mark: DecimalMark) -> Option<Result<Option<f64>, DecodeError>> {
    const NO_VALUE: [&str; 9] = ["", "-", "--", "null", "none", "na", "n/a", "#n/a", "\\n"];
    if matches!(mark, DecimalMark::Unknown | DecimalMark::Point)
        && let Ok(number) = text.parse()
    {
        return Some(Ok(Some(number)));
    }
    let number = match (with_mark(text, '.'), with_mark(text, ','), mark) {
        (Some(point), Some(comma), _) if point == comma => point,
        (Some(point), Some(_), DecimalMark::Point) => point,
        (Some(_), Some(comma), DecimalMark::Comma) => comma,
        (Some(point), Some(comma), _) => {
            return Some(Err(DecodeError::ambiguous(format!(
                "{text:?} could be {point} or {comma}; set `decimal = \".\"` or `decimal = \",\"` in its mapping"
            ))));
        }
        (Some(number), None, _) | (None, Some(number), _) => number,
        (None, None, _) if NO_VALUE.iter().any(|word| word.eq_ignore_ascii_case(text)) => f64::NAN,
        (None, None, _) => text.parse().ok()?,
    };
    Some(Ok(Some(number)))
}

/// The decimal mark that this text must have: `Ambiguous` if either would do, and `Unknown` if it shows none.
pub(crate) fn implied_mark(text: &str) -> DecimalMark {
    if !text.contains(['.', ',']) {
        return DecimalMark::Unknown;
    }
    match (with_mark(text, '.'), with_mark(text, ',')) {
        (Some(_), Some(_)) => DecimalMark::Ambiguous,
        (Some(_), None) => DecimalMark::Point,
        (None, Some(_)) => DecimalMark::Comma,
        (None, None) => DecimalMark::Unknown,
    }
}

/// Reads the text with this decimal mark. Any other separator must divide groups of exactly three digits.
fn with_mark(text: &str, mark: char) -> Option<f64> {
    let digits = |part: &str| part.bytes().all(|byte| byte.is_ascii_digit());
    let unsigned = text.strip_prefix(['-', '+']).unwrap_or(text);
    let sign = &text[..text.len() - unsigned.len()];
    let (mantissa, exponent) = unsigned.split_at(unsigned.find(['e', 'E']).unwrap_or(unsigned.len()));
    let (whole, fraction) = mantissa.split_once(mark).unwrap_or((mantissa, ""));
    if !digits(fraction) {
        return None;
    }
    let Some(grouping) = whole.chars().find(|character| !character.is_ascii_digit()) else {
        return format!("{sign}{whole}.{fraction}{exponent}").parse().ok();
    };
    let mut groups = whole.split(grouping);
    let first = groups.next()?;
    let well_grouped = ".,' ’".contains(grouping)
        && exponent.is_empty()
        && (1..=3).contains(&first.len())
        && !first.starts_with('0')
        && groups.all(|group| group.len() == 3 && digits(group));
    well_grouped.then(|| format!("{sign}{}.{fraction}", whole.replace(grouping, "")).parse().ok())?
}

/// Trims, and turns full-width characters, typographic minus signs and no-break spaces into ASCII.
pub(crate) fn normalize(text: &str) -> Cow<'_, str> {
    let text = text.trim();
    if text.is_ascii() {
        return text.into();
    }
    let ascii = |character| match character {
        '！'..='～' => char::from((character as u32 - 0xFEE0) as u8),
        '−' | '–' => '-',
        '\u{a0}' | '\u{202f}' | '\u{2009}' | '\u{3000}' => ' ',
        other => other,
    };
    text.chars().map(ascii).collect()
}
