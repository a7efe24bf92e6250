//! OpenDocument spreadsheets, one sheet in memory at a time.
//!
//! The calamine crate reads these too, but it drops merged cells, and expands repeated cells without a useful bound.

use std::fs::File;
use std::io::{BufRead, BufReader, Read};
use std::ops::Range;

use calamine::{Dimensions, ExcelDateTime, ExcelDateTimeType};
use foldhash::HashSet;
use jiff::SignedDuration;
use jiff::civil::DateTime;
use quick_xml::events::{BytesStart, Event};
use quick_xml::{Reader, XmlVersion};

use super::cell::{self, Shown};
use super::{Cells, Sheet, VisitCells, VisitSheet};
use crate::files::ReadError;
use crate::files::input::InputFile;
use crate::files::table::{MAX_COLUMNS, clean, owned};
use crate::files::unpack::{UnpackLimit, too_large};
use crate::value::Value;

/// What a cell counts towards the limit on the unpacked size where the file only says that it is repeated.
const REPEATED_CELL_BYTES: u64 = 8;

pub(super) fn each_sheet(file: &File, input: &InputFile, visit: &mut VisitSheet) -> Result<(), ReadError> {
    let mut archive = zip::ZipArchive::new(BufReader::new(file)).map_err(unreadable)?;
    let mut part = |name: &str| {
        let mut start = String::new();
        archive.by_name(name).ok()?.take(64 << 10).read_to_string(&mut start).ok().map(|_| start)
    };
    if !part("mimetype").is_some_and(|kind| kind.contains("spreadsheet")) {
        return Err("this is a document, not a table; copy its table into a spreadsheet".into());
    }
    if part("META-INF/manifest.xml").is_some_and(|manifest| manifest.contains("encryption-data")) {
        return Err("this workbook has a password; save it without one".into());
    }
    let content = archive.by_name("content.xml").map_err(unreadable)?;
    let size = content.size();
    input.unpack_limit.take(size)?;
    let mut xml = Reader::from_reader(BufReader::new(content.take(size)));
    xml.config_mut().expand_empty_elements = true;
    let (mut buffer, mut style, mut hidden_styles) = (Vec::new(), None, HashSet::default());
    loop {
        buffer.clear();
        let element = match xml.read_event_into(&mut buffer).map_err(unreadable)? {
            Event::Start(element) => element,
            Event::Eof => return Ok(()),
            _ => continue,
        };
        match element.name().as_ref() {
            "style:style" => style = attribute(&element, "style:name"),
            "style:table-properties" if attribute(&element, "table:display").is_some_and(|shown| shown == "false") => {
                hidden_styles.extend(style.take());
            }
            "table:table" => {
                let name = attribute(&element, "table:name").unwrap_or_default();
                let is_hidden = attribute(&element, "table:style-name").is_some_and(|it| hidden_styles.contains(&it));
                visit(&mut Sheet::new(&name, !is_hidden, &mut OdsCells::read(&mut xml, input.unpack_limit)?))?;
            }
            _ => {}
        }
    }
}

fn unreadable(error: impl std::fmt::Display) -> ReadError {
    format!("this is not a readable ods workbook ({error}); save it again as ods, xlsx or CSV").into()
}

fn attribute(element: &BytesStart, name: &str) -> Option<String> {
    let found = element.try_get_attribute(name).ok()??;
    found.normalized_value(XmlVersion::Implicit1_0).ok().map(Into::into)
}

fn count(element: &BytesStart, name: &str) -> u32 {
    attribute(element, name).and_then(|count| count.parse().ok()).unwrap_or(1).max(1)
}

/// Runs of equal rows, by their indexes from 0, each with its runs of equal cells. Empty ones are left out.
#[derive(Default)]
struct OdsCells {
    rows: Vec<(Range<u32>, Vec<CellRun>)>,
    regions: Vec<Dimensions>,
}

type CellRun = (Range<u32>, Value<'static>);

impl OdsCells {
    /// Reads up to the end of the table that has just started.
    fn read(xml: &mut Reader<impl BufRead>, limit: &UnpackLimit) -> Result<OdsCells, ReadError> {
        let (mut sheet, mut buffer, mut inner_buffer) = (OdsCells::default(), Vec::new(), Vec::new());
        let (mut rows, mut column, mut cells) = (0..0_u32, 0_u32, Vec::<CellRun>::new());
        loop {
            buffer.clear();
            match xml.read_event_into(&mut buffer).map_err(unreadable)? {
                Event::Start(element) if element.name().as_ref() == "table:table-row" => {
                    rows = rows.end..rows.end.saturating_add(count(&element, "table:number-rows-repeated"));
                    column = 0;
                }
                Event::Start(element)
                    if matches!(element.name().as_ref(), "table:table-cell" | "table:covered-table-cell") =>
                {
                    let columns = column..column.saturating_add(count(&element, "table:number-columns-repeated"));
                    let value = value(&element, &text(xml, &mut inner_buffer, limit)?);
                    column = columns.end;
                    if value.is_absent() || element.name().as_ref() != "table:table-cell" {
                        continue;
                    }
                    if columns.end as usize > MAX_COLUMNS {
                        return Err(too_large());
                    }
                    let [down, across] = ["table:number-rows-spanned", "table:number-columns-spanned"]
                        .map(|name| count(&element, name) - 1);
                    if down > 0 || across > 0 {
                        let end = (rows.start.saturating_add(down), columns.start.saturating_add(across));
                        sheet.regions.push(Dimensions { start: (rows.start, columns.start), end });
                    }
                    let copies = (rows.len() as u64 * columns.len() as u64).saturating_sub(1);
                    let length = if let Value::Text(text) = &value { text.len() as u64 } else { 0 };
                    limit.take(copies.saturating_mul(REPEATED_CELL_BYTES + length))?;
                    cells.push((columns, value));
                }
                Event::End(element) if element.name().as_ref() == "table:table-row" && !cells.is_empty() => {
                    limit.take(rows.len() as u64 * cells.last().map_or(0, |(columns, _)| u64::from(columns.end)))?;
                    cells.shrink_to_fit();
                    sheet.rows.push((rows.clone(), std::mem::take(&mut cells)));
                }
                Event::End(element) if element.name().as_ref() == "table:table" => return Ok(sheet),
                Event::Eof => return Err(unreadable("it is cut short")),
                _ => {}
            }
        }
    }
}

/// The text of the cell that has just started, without its comments and drawings.
fn text(xml: &mut Reader<impl BufRead>, buffer: &mut Vec<u8>, limit: &UnpackLimit) -> Result<String, ReadError> {
    let (mut text, mut depth, mut is_paragraph) = (String::new(), 0, false);
    loop {
        buffer.clear();
        match xml.read_event_into(buffer).map_err(unreadable)? {
            Event::Start(element) => {
                is_paragraph = if depth == 0 { element.name().as_ref() == "text:p" } else { is_paragraph };
                depth += 1;
                match element.name().as_ref() {
                    "text:p" | "text:line-break" if is_paragraph && !text.is_empty() => text.push('\n'),
                    "text:tab" if is_paragraph => text.push('\t'),
                    "text:s" if is_paragraph => {
                        let spaces = count(&element, "text:c");
                        limit.take(spaces.into())?;
                        text.extend(std::iter::repeat_n(' ', spaces as usize));
                    }
                    _ => {}
                }
            }
            Event::End(_) if depth == 0 => return Ok(text),
            Event::End(_) => (depth, is_paragraph) = (depth - 1, is_paragraph && depth > 1),
            Event::Text(content) if is_paragraph => text.push_str(&content.xml10_content()),
            Event::GeneralRef(name) if is_paragraph => {
                text.push_str(
                    &quick_xml::escape::unescape(&format!("&{};", name.xml10_content())).map_err(unreadable)?,
                );
            }
            Event::Eof => return Err(unreadable("it is cut short")),
            _ => {}
        }
    }
}

fn value(element: &BytesStart, text: &str) -> Value<'static> {
    let typed = match attribute(element, "office:value-type").as_deref() {
        // A formula that failed has the value 0.
        _ if text.starts_with('#') && attribute(element, "table:formula").is_some() => {
            (text == "#N/A").then_some(Value::Null)
        }
        Some("float" | "percentage" | "currency") => {
            attribute(element, "office:value").and_then(|number| number.parse().ok()).map(Value::Float)
        }
        Some("boolean") => attribute(element, "office:boolean-value").map(|word| Value::Bool(word == "true")),
        Some("date") => attribute(element, "office:date-value").and_then(|date| date_value(&date, text)),
        Some("time") => attribute(element, "office:time-value").and_then(|time| time.parse().ok()).map(time_value),
        _ => attribute(element, "office:string-value").filter(|_| text.is_empty()).map(|text| owned(&clean(&text))),
    };
    typed.unwrap_or_else(|| owned(&clean(text)))
}

fn date_value(date: &str, text: &str) -> Option<Value<'static>> {
    let local: DateTime = date.parse().ok()?;
    let since_day_0 = local.duration_since(jiff::civil::datetime(1899, 12, 30, 0, 0, 0, 0));
    Some(match since_day_0.as_hours() {
        _ if since_day_0.is_zero() && !text.contains(':') => Value::Null,
        0..24 => time_value(since_day_0),
        _ => Value::Local(local),
    })
}

fn time_value(duration: SignedDuration) -> Value<'static> {
    let days = ExcelDateTime::new(duration.as_secs_f64() / 86_400.0, ExcelDateTimeType::DateTime, false);
    // No hour meter has counted since 1900, so that is a date whose format shows only the clock.
    let is_date = days.as_f64() > 30_000.0;
    if is_date {
        cell::days(&days, Shown::BOTH)
    } else {
        cell::elapsed((duration.as_secs_f64() * 1e3).round() as i64 * 1_000)
    }
}

impl Cells for OdsCells {
    fn merged_regions(&mut self) -> Result<Vec<Dimensions>, ReadError> {
        Ok(std::mem::take(&mut self.regions))
    }

    fn scan(&mut self, visit: &mut VisitCells) -> Result<(), ReadError> {
        let mut cells = Vec::new();
        for (rows, runs) in &self.rows {
            cells.clear();
            for (columns, value) in runs {
                cells.resize(columns.start as usize, Value::Null);
                cells.resize(columns.end as usize, value.scalar());
            }
            for index in rows.clone() {
                if visit(u64::from(index) + 1, &cells)?.is_break() {
                    return Ok(());
                }
            }
        }
        Ok(())
    }
}
