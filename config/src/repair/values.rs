//! Proposes what a line of the form `key = value` may have been meant as, the most likely first.

use super::statements::{split_comment, unquoted};

/// Brackets deeper than this are not repaired.
const MAX_DEPTH: usize = 4;
/// The keys whose value is a share of 1, so that `95%` is 0.95 and not 95.
const SHARES: [&str; 6] = ["confidence", "inspection_risk", "noise", "p1", "p2", "cv"];
const TIME_UNITS: [(&str, &str); 7] = [
    ("ms", "ms msec millisecond milliseconds"),
    ("s", "s sec secs second seconds"),
    ("m", "m min mins minute minutes"),
    ("h", "h hr hrs hour hours std"),
    ("d", "d day days"),
    ("w", "w wk wks week weeks"),
    ("y", "y yr yrs year years"),
];

const TEXT: &str = "text must be between two straight quotes";
const NUMBER: &str = "a number is written with a decimal point, and with no quotes, unit or thousands mark";
const LIST: &str = "this key takes a list: square brackets, commas between the items, and quotes around text";

pub(super) struct Proposal {
    pub line: String,
    /// The rule that the written line broke.
    pub cause: &'static str,
}

/// `written` is on one line, with no comment.
pub(super) fn proposals(written: &str) -> Vec<Proposal> {
    let plain = with_plain_characters(written);
    let Some((key, value)) = split_pair(split_comment(&plain).0) else { return Vec::new() };
    let value = Some(value.trim_end_matches([';', ',', ' '])).filter(|rest| !rest.is_empty()).unwrap_or(value);
    let line_cause = match written.split_once('=') {
        _ if plain != written && written.contains(is_curly_quote) => Some("the quotes must be straight, not curly"),
        _ if plain != written => Some("the line has a character that only looks right, or cannot be seen"),
        Some((before, _)) if before.trim() == key => None,
        _ => Some("a key and its value are joined by ="),
    };
    let snake_case = key.trim_matches(['"', '\'']).to_lowercase().replace([' ', '-'], "_");
    let keys = [(key.to_owned(), None), (snake_case, Some("a key is written in lower case, with _ between its words"))];
    let keys = keys.into_iter().chain([(quoted(key), Some("a name with spaces or signs must be in quotes"))]);
    let mut proposals = Vec::new();
    for (name, key_cause) in keys {
        for (repaired, value_cause) in readings(&name, value) {
            let cause = line_cause.or(key_cause).unwrap_or(value_cause);
            proposals.push(Proposal { line: format!("{name} = {repaired}"), cause });
        }
    }
    proposals
}

fn is_curly_quote(character: char) -> bool {
    "“”„‟«»″‘’‚´`＂「」".contains(character)
}

/// Replaces what word processors and input methods put in place of ASCII signs. Text in straight quotes stays as it is.
fn with_plain_characters(line: &str) -> String {
    let mut outside = unquoted(line).map(|(at, _)| at).peekable();
    let has_open_quote = line.matches('"').count() % 2 == 1;
    let mut in_curly_quotes = false;
    let plain = |(at, character): (usize, char)| match character {
        _ if outside.next_if_eq(&at).is_none() && !has_open_quote => Some(character),
        _ if is_curly_quote(character) => {
            in_curly_quotes = !in_curly_quotes;
            Some('"')
        }
        _ if in_curly_quotes => Some(character),
        '\u{feff}' | '\u{200b}'..='\u{200f}' => None,
        '！'..='～' => char::from_u32(character as u32 - 0xFEE0),
        '−' | '–' => Some('-'),
        _ if !character.is_ascii() && character.is_whitespace() => Some(' '),
        _ => Some(character),
    };
    line.char_indices().filter_map(plain).collect()
}

/// At the first `=` or `:`, or else at the first space.
fn split_pair(text: &str) -> Option<(&str, &str)> {
    let text = text.trim();
    let find = |signs: &str| unquoted(text).find(|(_, character)| signs.contains(*character)).map(|(at, _)| at);
    let (key, value) = text.split_at(find("=:").or_else(|| find(" \t"))?);
    Some((key.trim(), value.trim_start_matches(['=', ':', '>', ' ', '\t']))).filter(|(key, _)| !key.is_empty())
}

fn readings(key: &str, value: &str) -> Vec<(String, &'static str)> {
    if value.is_empty() {
        return Vec::new();
    }
    let text = without_quotes(value);
    let is_list = value.starts_with('[');
    let is_table = !is_list && text.starts_with('{') && text.contains(['=', ':']);
    let items = items(value.trim_start_matches('[').trim_end_matches(']'));
    let is_single = !is_list && (items.len() <= 1 || !value.contains(['"', '\'']));
    let scalar = |item: &&str| guess(item, 1);
    let list = |items: &[&str], write: &dyn Fn(&&str) -> String| {
        Some(format!("[{}]", items.iter().map(write).collect::<Vec<_>>().join(", ")))
    };
    let as_text = |item: &&str| string(key, without_quotes(item));
    let as_number = |item: &&str| number_with_unit(key, without_quotes(item)).unwrap_or_else(|| scalar(item));
    let is_plural = is_list || items.len() > 1;
    let has_backslash = value.contains('\\');
    let proposals = [
        (Some(value.to_owned()), "the line has something extra at its end"),
        (boolean(text), "write true or false in lower case, with no quotes"),
        (number(text), NUMBER),
        (is_table.then(|| table(text, 1)), "a table is written { name = \"text\", other = 1 }"),
        (list(&items, &scalar).filter(|_| is_plural), LIST),
        (
            (is_single && !is_table).then(|| string(key, text)),
            if has_backslash { "between double quotes, a backslash has a special meaning" } else { TEXT },
        ),
        (duration(text), "a length of time is a number and one of the units ms, s, m, h, d, w and y, in quotes"),
        (months(text), "there is no unit for months, so give the days"),
        (number_with_unit(key, text), NUMBER),
        (list(&items, &as_number).filter(|_| is_plural), LIST),
        (list(&self::items(text), &as_text).filter(|_| !is_plural && !is_table), LIST),
        (list(&items, &as_text).filter(|_| !is_table), LIST),
        (list(&self::items(text.trim_matches(['[', ']', '(', ')'])), &scalar), LIST),
        (items.first().filter(|_| is_list && items.len() == 1).map(scalar), "this key takes one value, not a list"),
    ];
    proposals.into_iter().filter_map(|(value, cause)| Some((value?, cause))).collect()
}

/// An item of a list or a table, whose type is told by its looks.
fn guess(item: &str, depth: usize) -> String {
    match item.chars().next() {
        // TOML has times of its own, but the settings take them as text.
        Some('0'..='9') if item.contains(':') => quoted(item),
        _ if depth > MAX_DEPTH || toml::de::DeValue::parse(item).is_ok() => item.to_owned(),
        Some('[') => {
            let items = items(item[1..].trim_end_matches(']'));
            format!("[{}]", items.iter().map(|item| guess(item, depth + 1)).collect::<Vec<_>>().join(", "))
        }
        Some('{') if item.contains(['=', ':']) => table(item, depth + 1),
        _ if item.eq_ignore_ascii_case("true") || item.eq_ignore_ascii_case("false") => item.to_lowercase(),
        _ => number(item).unwrap_or_else(|| string("", without_quotes(item))),
    }
}

fn table(text: &str, depth: usize) -> String {
    let inside = text[1..].strip_suffix('}').unwrap_or(&text[1..]);
    let pair = |item: &&str| {
        let (key, value) = split_pair(item).unwrap_or((item, ""));
        let key = without_quotes(key);
        let is_bare = key.chars().all(|character| character.is_ascii_alphanumeric() || "_-".contains(character));
        format!("{} = {}", if is_bare { key.to_owned() } else { quoted(key) }, guess(value, depth))
    };
    format!("{{ {} }}", items(inside).iter().map(pair).collect::<Vec<_>>().join(", "))
}

/// Divides at semicolons, at commas that are not decimal ones, and where a comma is missing between two quoted items.
fn items(text: &str) -> Vec<&str> {
    let outside: Vec<_> = unquoted(text).collect();
    let has_other_separator = text.contains(", ") || text.contains(';');
    let (mut items, mut start, mut depth) = (Vec::new(), 0, 0);
    for (at, character) in outside {
        let (before, after) = (&text[..at], &text[at + character.len_utf8()..]);
        let is_digit = |character: char| character.is_ascii_digit();
        let is_separator = match character {
            ',' => !(has_other_separator && before.ends_with(is_digit) && after.starts_with(is_digit)),
            ' ' => before.ends_with('"') && after.trim_start().starts_with('"'),
            _ => character == ';',
        };
        depth += i32::from("[{".contains(character)) - i32::from("]}".contains(character));
        if is_separator && depth == 0 {
            items.push(text[start..at].trim());
            start = at + 1;
        }
    }
    items.push(text[start..].trim());
    items.retain(|item| !item.is_empty());
    items
}

fn without_quotes(text: &str) -> &str {
    let text = text.strip_prefix(['"', '\'']).unwrap_or(text);
    text.strip_suffix(['"', '\'']).unwrap_or(text)
}

fn quoted(text: &str) -> String {
    serde_json::Value::from(text).to_string()
}

/// A `path` is matched with forward slashes on every system.
fn string(key: &str, text: &str) -> String {
    match text {
        _ if key == "path" => quoted(&text.replace('\\', "/")),
        _ if text.contains(['\\', '"']) && !text.contains('\'') => format!("'{text}'"),
        _ => quoted(text),
    }
}

fn boolean(text: &str) -> Option<String> {
    match text.to_lowercase().as_str() {
        "true" | "yes" | "on" | "y" | "1" => Some("true".to_owned()),
        "false" | "no" | "off" | "n" | "0" => Some("false".to_owned()),
        _ => None,
    }
}

/// The last point or comma is the decimal mark, unless it repeats or is a comma before exactly three digits.
fn number(text: &str) -> Option<String> {
    let digits = text.strip_prefix(['-', '+']).unwrap_or(text);
    let is_numeric = digits.chars().all(|character| character.is_ascii_digit() || ".,' ".contains(character));
    if !is_numeric || digits.contains(", ") || !digits.contains(|character: char| character.is_ascii_digit()) {
        return None;
    }
    let (whole, fraction) =
        match digits.rfind(['.', ',']).map(|at| (&digits[..at], &digits[at..=at], &digits[at + 1..])) {
            Some((whole, mark, _)) if whole.contains(mark) => (digits, ""),
            Some((whole, ",", group)) if group.len() == 3 && !whole.contains('.') && !whole.starts_with('0') => {
                (digits, "")
            }
            Some((whole, _, fraction)) => (whole, fraction),
            None => (digits, ""),
        };
    let groups: Vec<_> = whole.split(['.', ',', '\'', ' ']).collect();
    if groups.iter().skip(1).any(|group| group.len() != 3) {
        return None;
    }
    let sign = if text.starts_with('-') { "-" } else { "" };
    format!("{sign}0{}.{fraction}", groups.concat()).parse::<f64>().ok().map(|number| number.to_string())
}

fn split_unit(text: &str) -> Option<(f64, &str)> {
    let (digits, unit) = text.split_at(text.find(|character: char| !"0123456789.,+- ".contains(character))?);
    Some((number(digits.trim())?.parse().ok()?, unit.trim()))
}

fn number_with_unit(key: &str, text: &str) -> Option<String> {
    let Some((amount, unit)) = split_unit(text) else { return number(text) };
    let amount = match unit.to_lowercase().as_str() {
        "%" if SHARES.contains(&key) => amount / 100.0,
        "kb" | "kib" if key.ends_with("bytes") => amount * 1024.0,
        "mb" | "mib" if key.ends_with("bytes") => amount * 1024.0 * 1024.0,
        // These would multiply the number, or hold another one.
        "k" | "gb" | "gib" | "million" => return None,
        _ if unit.contains(|character: char| character.is_ascii_digit()) && unit.contains(' ') => return None,
        _ => amount,
    };
    Some(amount.to_string())
}

fn duration(text: &str) -> Option<String> {
    let (amount, unit) = split_unit(text).filter(|(_, unit)| *unit != "M")?;
    let unit = unit.trim_end_matches('.').to_lowercase();
    let (short, _) = TIME_UNITS.iter().find(|(_, words)| words.split(' ').any(|word| word == unit))?;
    Some(format!("\"{amount}{short}\""))
}

fn months(text: &str) -> Option<String> {
    let (amount, unit) = split_unit(text)?;
    let is_months = unit == "M" || ["mo", "mon", "mth", "month", "months"].contains(&unit.to_lowercase().as_str());
    is_months.then(|| months_as_days(amount))
}

/// So many months, as a length of time in quotes.
pub(crate) fn months_as_days(months: f64) -> String {
    format!("\"{}d\"", (months * 365.0 / 12.0).floor())
}
