//! Finds dates whose day and month a spreadsheet has swapped.
//!
//! A program that expects the month first turns `02/03/2026` into 3 February, and leaves `13/03/2026` as text.

use jiff::civil::Date;
use wearline_schemas::Notice;

use crate::event::calendar::{self, DateOrder};
use crate::event::clock::ClockStyle;
use crate::event::number::normalize;
use crate::value::Value;

/// The dates in one column of a sheet.
#[derive(Default)]
pub(super) struct MixedDates {
    /// The first text that is a date in only one order.
    text: Option<String>,
    /// The first date cell that would be another date if swapped, and that other date.
    swappable: Option<(Date, Date)>,
    /// The number of date cells with a day above 12, which cannot have been swapped, and of the others.
    certain: u64,
    uncertain: u64,
}

impl MixedDates {
    pub(super) fn add(&mut self, cell: &Value) {
        match cell {
            Value::Local(time) if time.day() > 12 => self.certain += 1,
            Value::Local(time) => {
                self.uncertain += 1;
                let swapped = Date::new(time.year(), time.day(), time.month()).ok().filter(|it| *it != time.date());
                self.swappable = self.swappable.or(swapped.map(|swapped| (time.date(), swapped)));
            }
            Value::Text(text) if self.text.is_none() => {
                let text = normalize(text);
                let has_one_order = calendar::parse(&text, ClockStyle::default()).is_some_and(|parsed| {
                    parsed.read(DateOrder::DayFirst).is_some() != parsed.read(DateOrder::MonthFirst).is_some()
                });
                self.text = has_one_order.then(|| text.to_string());
            }
            _ => {}
        }
    }

    pub(super) fn notice(&self, column: &str) -> Option<Notice> {
        // Most true dates have a day above 12. A few may have been entered by a short cut or on another computer.
        let (text, (date, swapped)) =
            self.text.as_ref().zip(self.swappable).filter(|_| self.certain * 10 <= self.uncertain)?;
        let message = format!(
            "The column {column:?} mixes date cells with text such as {text:?}. The spreadsheet program has probably \
             swapped the day and the month of the date cells: {date} may stand for {swapped}. They are read as they \
             are stored. If they are wrong, correct them, or read the CSV file that the sheet was made from."
        );
        Some(Notice::new("swapped_dates", message))
    }
}
