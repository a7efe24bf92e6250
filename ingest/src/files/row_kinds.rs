//! Tells the rows that hold data from those that hold names, units or totals.

use crate::event::probe::{self, TimeKind};
use crate::value::Value;

/// Words for a sum. No machine, part or signal is likely to have such a name.
const SUM_WORDS: &str = "total totals subtotal sub-total sum summe gesamt gesamtsumme zwischensumme gesamtergebnis \
    somme sous-total totaux totale totaal suma razem celkem totalt summa yhteensä toplam итого \
    всего 合计 总计 小计 合計 小計 総計 합계";
/// Words for other figures under a table, which could also be the names of signals.
const STATISTIC_WORDS: &str = "average avg mean median min max minimum maximum count mittelwert durchschnitt ergebnis \
    anzahl moyenne promedio среднее 平均 평균";
const UNITS: &str = "- s sec min minutes h hours hh:mm mm µm um g kg bar psi kpa rpm hz a v kw kwh degc unit \
    units";

/// A number, a date or a time. Every row of data has at least one, and a name such as `1/min` or `T1` is none.
pub(super) fn is_data(cell: &Value) -> bool {
    starts_as_data(cell) || is_date(cell)
}

/// The quick part of [`is_data`], which misses only dates that start with a word.
#[inline]
pub(super) fn starts_as_data(cell: &Value) -> bool {
    match cell {
        Value::Null | Value::Unusable(_) => false,
        Value::Text(text) => match text.as_bytes() {
            [b'0'..=b'9', b'0'..=b'9', ..] | [b'-' | b'+' | b'.', b'0'..=b'9', ..] => true,
            [b'0'..=b'9', rest @ ..] => rest.is_empty() || rest.iter().any(u8::is_ascii_digit),
            _ => false,
        },
        _ => true,
    }
}

pub(super) fn is_date(cell: &Value) -> bool {
    match cell {
        Value::Integer(_) | Value::Float(_) | Value::Digits(_) => false,
        _ => cell
            .as_text()
            .is_some_and(|text| matches!(probe::time(&text), Some(TimeKind::Date | TimeKind::DateAndClock))),
    }
}

/// Whether a row that is right under the header gives the columns' units.
pub(super) fn holds_units(cells: &[Value]) -> bool {
    let is_unit = |cell: &Value| {
        let text = cell.as_text().unwrap_or_default().to_lowercase();
        text.starts_with(['(', '[']) || text.contains(['°', '%', '℃']) || text.ends_with("/s") || is_among(UNITS, &text)
    };
    !cells.iter().any(is_data) && cells.iter().any(is_unit)
}

/// Whether the row starts with a word for a sum, and has no date. A longer label, such as `Total March`, counts only in
/// a column that groups the rows, since elsewhere it may be a reason or a signal.
pub(super) fn holds_sums(cells: &[Value], groups_rows: impl Fn(usize) -> bool) -> bool {
    let is_sum = |word: &str| is_among(SUM_WORDS, word);
    let is_label = |(column, label): (usize, String)| {
        is_sum(label.trim_start_matches("grand ")) || (groups_rows(column) && outer_words(&label).any(is_sum))
    };
    label(cells).is_some_and(is_label) && !cells.iter().any(is_date)
}

/// Whether a row that gave no event starts with a label like `Total March` or `Average`, and has no date.
pub(super) fn may_hold_totals(cells: &[Value]) -> bool {
    let is_word = |word: &str| is_among(SUM_WORDS, word) || is_among(STATISTIC_WORDS, word);
    label(cells).is_some_and(|(_, label)| outer_words(&label).any(is_word)) && !cells.iter().any(is_date)
}

fn outer_words(label: &str) -> impl Iterator<Item = &str> {
    let mut words = label.split([' ', ':']);
    [words.next(), words.next_back()].into_iter().flatten()
}

/// The first cell's column and text, in lower case.
fn label(cells: &[Value]) -> Option<(usize, String)> {
    match cells.iter().enumerate().find(|(_, cell)| !cell.is_absent())? {
        (column, Value::Text(text)) => Some((column, text.trim_matches([':', '：', '.', '*', ' ']).to_lowercase())),
        _ => None,
    }
}

fn is_among(words: &str, word: &str) -> bool {
    words.split(' ').any(|known| known == word)
}
