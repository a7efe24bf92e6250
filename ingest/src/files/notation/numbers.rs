//! Infers a table's decimal mark, which matters for numbers like `1,234` and `12.345`.

use wearline_schemas::Notice;

use crate::event::number::{DecimalMark, implied_mark};

/// Parts of the names of columns that hold large whole numbers.
const COUNTER_WORDS: [&str; 16] = [
    "stunden",
    "laufzeit",
    "zähler",
    "zaehler",
    "zyklen",
    "stück",
    "anzahl",
    "hours",
    "count",
    "cycles",
    "horas",
    "contador",
    "contatore",
    "uren",
    "teller",
    "kilomet",
];

/// Which kinds of number a column has.
#[derive(Clone, Default)]
struct Evidence {
    /// Like `1.5` and `1,5`.
    point: bool,
    comma: bool,
    /// The first number like `1.234`.
    ambiguous_point: Option<String>,
    ambiguous_comma: bool,
    /// Like `987`, beside which `1.234` may well be thousands.
    hundreds: bool,
}

pub(super) struct NumberSurvey(Vec<Evidence>);

impl NumberSurvey {
    pub(super) fn new(columns: usize) -> NumberSurvey {
        NumberSurvey(vec![Evidence::default(); columns])
    }

    pub(super) fn add(&mut self, index: usize, text: &str) {
        let column = &mut self.0[index];
        match implied_mark(text) {
            DecimalMark::Point => column.point = true,
            DecimalMark::Comma => column.comma = true,
            DecimalMark::Ambiguous if text.contains('.') => {
                _ = column.ambiguous_point.get_or_insert_with(|| text.into())
            }
            DecimalMark::Ambiguous => column.ambiguous_comma = true,
            DecimalMark::Unknown => column.hundreds |= text.len() == 3 && text.parse::<u16>().is_ok(),
        }
    }

    fn any(&self, test: fn(&Evidence) -> bool) -> bool {
        self.0.iter().any(test)
    }

    pub(super) fn are_ambiguous(&self) -> bool {
        self.any(|column| column.ambiguous_point.is_some() || column.ambiguous_comma)
            && !self.any(|column| column.point || column.comma)
    }

    /// The mark seen in one column applies to the others only if it is the usual one for the file's separator, since
    /// `1,5` may be a list and `1.5` a version.
    pub(super) fn decimal_mark(&self, comma_is_likely: bool) -> DecimalMark {
        match (self.any(|column| column.point), self.any(|column| column.comma), comma_is_likely) {
            (true, true, _) => DecimalMark::Ambiguous,
            (true, false, true) if self.any(|column| column.ambiguous_comma && !column.point) => DecimalMark::Unknown,
            (true, false, _) => DecimalMark::Point,
            (false, true, false) if self.any(|it| it.ambiguous_point.is_some() && !it.comma) => DecimalMark::Ambiguous,
            (false, true, _) => DecimalMark::Comma,
            (false, false, true) if self.any(|it| it.ambiguous_point.is_some() && it.hundreds) => {
                DecimalMark::Ambiguous
            }
            (false, false, _) => DecimalMark::Unknown,
        }
    }

    /// As [`NumberSurvey::decimal_mark`], but a file that looks continental, by its semicolons or its dotted dates, may
    /// mean thousands by `12.345`. That is assumed for counters, and either way a notice says what was assumed.
    pub(super) fn decide(
        &self,
        names: &[String],
        [has_semicolons, has_dotted_dates]: [bool; 2],
        is_read: impl Fn(usize) -> bool,
        is_counter: impl Fn(usize) -> bool,
        notices: &mut Vec<Notice>,
    ) -> DecimalMark {
        let mark = self.decimal_mark(has_semicolons);
        let examples = self.0.iter().enumerate().filter_map(|(index, it)| Some((index, it.ambiguous_point.as_ref()?)));
        let doubtful: Vec<_> = examples.filter(|(index, _)| is_read(*index)).collect();
        let Some((index, example)) = doubtful.first() else { return mark };
        if !self.are_ambiguous() || !(has_semicolons || has_dotted_dates) {
            return mark;
        }
        let counts = |index: usize| {
            is_counter(index) || COUNTER_WORDS.iter().any(|word| names[index].to_lowercase().contains(word))
        };
        let (mark, reading, other) = match mark {
            _ if doubtful.iter().all(|(index, _)| counts(*index)) && has_dotted_dates => {
                (DecimalMark::Comma, example.replace('.', ""), "If the point is a decimal point, set `decimal = \".\"`")
            }
            DecimalMark::Unknown => (
                mark,
                "a number with a decimal point".to_owned(),
                "If the point marks thousands, set `decimal = \",\"`",
            ),
            _ => return mark,
        };
        let message =
            format!("In the column {:?}, {example} is read as {reading}. {other} in a [[file]].", names[*index]);
        notices.push(Notice::new("assumed_decimal_mark", message));
        mark
    }
}
