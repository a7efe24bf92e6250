//! Explains a mistake in the settings, with the line as it should be typed.
//!
//! The modules below propose other ways to write the line. A proposal is shown only if the settings' own parser accepts
//! it in the same table, so nothing here needs to know the keys or their types.

mod statements;
mod values;
mod wording;

use self::statements::{Statement, split_comment};
use self::values::Proposal;
pub(crate) use self::values::months_as_days;
pub(crate) use self::wording::Failure;

/// A longer line is not worth showing.
const MAX_LINE_BYTES: usize = 600;
/// A line may have several misspelt words.
const MAX_RESPELLINGS: usize = 4;
/// A value is not shown if its key or its table has one of these words.
const SECRET_WORDS: [&str; 10] =
    ["token", "pass", "secret", "key", "auth", "url", "endpoint", "header", "properties", "body"];
/// Tables within tables, which the list of top-level keys does not reveal.
const INNER_TABLES: [&str; 2] = ["[[source]]\n[[source.mapping]]", "[[plan.element]]"];

/// Parses a text as settings. `None` means that it is valid.
pub(crate) type Parser<'a> = &'a dyn Fn(&str) -> Option<Failure>;

/// The offset and the description of the first mistake in `text`, which `parser` refused with `failure`.
pub(crate) fn explain(text: &str, failure: Failure, parser: Parser) -> (Option<usize>, String) {
    let statements = statements::split(text);
    let at_offset = |offset| statements.iter().rposition(|statement| statement.start <= offset);
    // After a bracket that is left open, the parser stops at a later line.
    let malformed = || statements.iter().position(|statement| !statement.is_toml()).filter(|_| failure.is_syntax());
    let Some(index) = malformed().or(failure.offset.and_then(at_offset)) else {
        return (failure.offset, failure.describe());
    };
    let repairer = Repairer { text, statements: &statements, parser };
    // The keys of a table can be tried only once its header is right.
    let (index, failure) = repairer.wrong_header_above(index).unwrap_or((index, failure));
    match repairer.advice(index, &failure) {
        Some(advice) => (Some(statements[index].start), advice),
        None if failure.is_syntax() && !statements[index].is_toml() => {
            (Some(statements[index].start), failure.describe())
        }
        None => (failure.offset, failure.describe()),
    }
}

struct Repairer<'a> {
    text: &'a str,
    statements: &'a [Statement<'a>],
    parser: Parser<'a>,
}

impl Repairer<'_> {
    /// A missing key does not count, since a line is tried without its neighbours.
    fn failure_of(&self, context: &str, line: &str) -> Option<Failure> {
        (self.parser)(&format!("{context}\n{line}")).filter(|failure| !failure.is_missing_key())
    }

    /// The line, with any misspelt names corrected, if it is then valid after `context`.
    fn accepted(&self, context: &str, mut line: String) -> Option<String> {
        for _ in 0..=MAX_RESPELLINGS {
            let Some(failure) = self.failure_of(context, &line) else { return Some(line) };
            let (wrong, right) = failure.misspelling()?;
            let from = failure.offset.map_or(0, |offset| offset.saturating_sub(context.len() + 1));
            let at = line.get(from..).and_then(|rest| Some(from + rest.find(wrong)?)).or(line.find(wrong))?;
            line.replace_range(at..at + wrong.len(), right);
        }
        None
    }

    /// The headers that lead to a statement: the nearest one of a top-level table, and those after it.
    fn headers_above(&self, index: usize) -> Vec<usize> {
        let mut headers = Vec::new();
        for above in (0..index).rev().filter(|above| self.statements[*above].is_header()) {
            headers.insert(0, above);
            if !self.statements[above].code().contains('.') {
                break;
            }
        }
        headers
    }

    /// What must come before a statement to try it: its headers, and the `kind` that decides its table's keys.
    fn context(&self, index: usize) -> String {
        let headers = self.headers_above(index);
        let mut lines: Vec<_> = headers.iter().map(|header| self.statements[*header].code()).collect();
        if let Some(root) = headers.first() {
            let body = self.statements.iter().enumerate().skip(root + 1).take_while(|(_, other)| !other.is_header());
            let mut kinds = body.filter(|(at, other)| *at != index && other.key() == Some("kind"));
            let kind = kinds.next().map(|(_, kind)| kind.code());
            if let Some(kind) = kind.filter(|kind| self.failure_of(&lines[0], kind).is_none()) {
                lines.insert(1, kind);
            }
        }
        lines.join("\n")
    }

    fn wrong_header_above(&self, index: usize) -> Option<(usize, Failure)> {
        self.headers_above(index).into_iter().find_map(|header| {
            let statement = &self.statements[header];
            let failure = self.failure_of(&self.header_context(header), &statement.code())?;
            Some((header, Failure { offset: Some(statement.start), ..failure }))
        })
    }

    /// The header of the latest top-level table, if the statement at `index` names a table within it.
    fn header_context(&self, index: usize) -> String {
        let name = table_name(&self.statements[index].code());
        let root = name.split_once('.').map(|(root, _)| root);
        let mut above = self.statements[..index].iter().rev().filter(|above| above.is_header()).map(Statement::code);
        above.find(|header| Some(table_name(header).as_str()) == root).unwrap_or_default()
    }

    fn line_number(&self, statement: &Statement) -> usize {
        1 + self.text[..statement.start].matches('\n').count()
    }

    fn advice(&self, index: usize, failure: &Failure) -> Option<String> {
        let statement = &self.statements[index];
        if statement.text.starts_with("//") || statement.text.starts_with(';') {
            return Some("a comment begins with #. Put # at the start of the line".to_owned());
        }
        if failure.is_missing_key() || statement.text.len() > MAX_LINE_BYTES {
            return None;
        }
        if failure.is_duplicate() && statement.is_toml() {
            return self.duplicate_advice(index);
        }
        if statement.is_header() { self.header_advice(index, failure) } else { self.pair_advice(index, failure) }
    }

    fn duplicate_advice(&self, index: usize) -> Option<String> {
        let statement = &self.statements[index];
        let mut above = self.statements[..index].iter().rev();
        let Some(key) = statement.key() else {
            let name = table_name(&statement.code());
            let first = above.rfind(|above| above.is_header() && table_name(&above.code()) == name)?;
            let (line, header) = (self.line_number(first), first.code());
            return Some(match header.starts_with("[[") {
                true => format!("every entry needs double brackets, as in line {line}. Write: {header}"),
                false => format!("{header} is already in line {line}. Move these keys there, and remove this line"),
            });
        };
        let first = above.clone().take_while(|above| !above.is_header()).find(|above| above.key() == Some(key))?;
        let list = above.find(|above| above.is_header()).map(Statement::code).filter(|code| code.starts_with("[["));
        let or_entry = list.map(|header| format!(", or begin another entry with a line {header}")).unwrap_or_default();
        Some(format!("`{key}` is already set in line {}. Remove one of the two{or_entry}", self.line_number(first)))
    }

    fn header_advice(&self, index: usize, failure: &Failure) -> Option<String> {
        let written = self.statements[index].code();
        if written.contains('=') {
            return Some(
                "a table's name stands alone on its line. Put each key on a line of its own below it".to_owned(),
            );
        }
        let name = table_name(&written);
        let parent = self.headers_above(index).first().map(|parent| self.statements[*parent].code());
        let parent = parent.unwrap_or_default();
        let names =
            [("", name.clone()), (&*parent, name.clone()), (&*parent, format!("{}.{name}", table_name(&parent)))];
        let forms = |name: &str| match written.starts_with("[[") {
            true => [format!("[[{name}]]"), format!("[{name}]")],
            false => [format!("[{name}]"), format!("[[{name}]]")],
        };
        let mut tries = names.iter().flat_map(|(context, name)| forms(name).map(|line| (*context, line)));
        let Some(line) = tries.find_map(|(context, line)| self.accepted(context, line).filter(|line| *line != written))
        else {
            let root = format!("[[{}]]", name.split_once('.')?.0);
            let line = forms(&name).into_iter().find_map(|line| self.accepted(&root, line))?;
            return Some(format!("{line} is a part of a {root}. Put a line {root} and its keys above it"));
        };
        let cause = match (failure.misspelling(), line.starts_with("[[")) {
            (Some(_), _) => return Some(format!("{} Write: {line}", failure.describe())),
            _ if table_name(&line) != name => "the table's name is not right",
            (_, true) => "there can be several of this table, so its name goes in double brackets",
            (_, false) => "there is only one of this table, so its name goes in single brackets",
        };
        Some(format!("{cause}. Write: {line}"))
    }

    fn pair_advice(&self, index: usize, failure: &Failure) -> Option<String> {
        let statement = &self.statements[index];
        let (context, written) = (self.context(index), statement.code());
        if written.ends_with('=') && written.matches('=').count() == 1 {
            return Some("there is no value after =. Give one, or remove the line".to_owned());
        }
        let proposals = values::proposals(&written);
        let first_valid =
            |context: &str| proposals.iter().find(|proposal| self.failure_of(context, &proposal.line).is_none());
        let show = |line: &str| without_secret(line, &context);
        if let Some(Proposal { line, cause }) = first_valid(&context) {
            return (*line != written).then(|| format!("{}{cause}. Write: {}", failure.key_prefix(), show(line)));
        }
        let header = self.headers_above(index).last().map(|header| self.statements[*header].code());
        if let (Some(header), Some(proposal)) = (&header, first_valid("")) {
            let first_table = self.statements.iter().find(|statement| statement.is_header())?;
            return Some(format!(
                "{}this is a general setting, but every line below {header} belongs to that table. Move it to the top \
                 of the file, above line {}: {}",
                failure.key_prefix(),
                self.line_number(first_table),
                show(&proposal.line)
            ));
        }
        let respelt = || {
            let (line, cause) = proposals
                .iter()
                .find_map(|proposal| Some((self.accepted(&context, proposal.line.clone())?, proposal.cause)))?;
            Some(match failure.misspelling() {
                Some(_) => format!("{} Write: {}", failure.describe(), show(&line)),
                None => format!("{}{cause}, and a name is misspelt. Write: {}", failure.key_prefix(), show(&line)),
            })
        };
        let elsewhere = || {
            failure.unknown_key().filter(|key| Some(*key) == statement.key())?;
            let tables: Vec<_> = self.tables().into_iter().filter(|table| first_valid(table).is_some()).collect();
            let headers: Vec<_> = tables.iter().filter_map(|table| table.lines().last()).collect();
            let place = header.as_ref().map_or("the general settings".to_owned(), Clone::clone);
            (!headers.is_empty()).then(|| {
                format!("{}unknown key in {place}. Put it below a line {}", failure.key_prefix(), headers.join(" or "))
            })
        };
        // Even if no proposal is valid, one that is TOML shows what the key expects.
        let expected = || {
            let shown =
                proposals.iter().filter(|proposal| failure.is_syntax() && show(&proposal.line) == proposal.line);
            let found = shown
                .filter_map(|proposal| self.failure_of(&context, &proposal.line))
                .find(|found| !found.is_syntax())?;
            Some(Failure { key: Some(found.key.as_ref()?.rsplit('.').next()?.to_owned()), ..found }.describe())
        };
        let advice = match failure.is_slight_misspelling() {
            true => respelt().or_else(elsewhere),
            false => elsewhere().or_else(respelt),
        };
        advice.or_else(expected)
    }

    /// The headers of all tables, found by asking the parser which top-level keys it expects.
    fn tables(&self) -> Vec<String> {
        let failure = (self.parser)("'?' = 0");
        let names = failure.iter().flat_map(Failure::expected_names);
        let headers = names.flat_map(|name| [format!("[{name}]"), format!("[[{name}]]")]);
        // A table that takes any key says nothing about this one.
        let is_table =
            |header: &String| self.failure_of(header, "").is_none() && self.failure_of(header, "'?' = 0").is_some();
        headers.chain(INNER_TABLES.map(str::to_owned)).filter(is_table).collect()
    }
}

fn table_name(header: &str) -> String {
    let name = split_comment(header).0.trim_matches(|character: char| !character.is_alphanumeric());
    name.to_lowercase().split('.').map(|part| part.trim().replace([' ', '-'], "_")).collect::<Vec<_>>().join(".")
}

/// Errors reach logs and pages, so a value that may be a secret is replaced by dots.
fn without_secret(line: &str, context: &str) -> String {
    let Some((key, value)) = line.split_once(" = ") else { return line.to_owned() };
    let keys = line.rsplit_once('=').map_or(key, |(keys, _)| keys);
    let names = format!("{context} {keys}").to_lowercase().replace("header_row", "");
    if !SECRET_WORDS.iter().any(|word| names.contains(word)) && !value.contains('@') {
        return line.to_owned();
    }
    let hidden = match value.chars().next() {
        Some('{') => "{ NAME = \"...\" }",
        Some('[') => "[\"...\"]",
        Some('\'') => "'...'",
        Some('"') => "\"...\"",
        _ => "...",
    };
    format!("{key} = {hidden}")
}
