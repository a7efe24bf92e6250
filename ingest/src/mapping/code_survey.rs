//! Finds a misspelt key of `kinds`, `states` or `actions`, which `"*"` would hide.

use std::collections::BTreeSet;

use wearline_schemas::Notice;

use super::MatchingRules;
use super::codes::CodeTable;
use crate::event::Field;
use crate::value::Value;

/// A column with more different values holds free text, and no codes.
const MAX_CODES: usize = 200;

/// The columns of a table that are translated by a code table with `"*"`.
pub(crate) struct CodeSurvey<'a>(Vec<CodeColumn<'a>>);

struct CodeColumn<'a> {
    index: usize,
    field: Field,
    table: &'a CodeTable,
    /// In lower case.
    codes: BTreeSet<String>,
    /// Each key that has matched nothing so far, with the code that it was probably meant for.
    misspelt: Vec<(String, String)>,
}

impl<'a> CodeSurvey<'a> {
    pub(crate) fn new(names: &[String], rules: &MatchingRules<'a>) -> CodeSurvey<'a> {
        let mut columns = Vec::new();
        for &(rule, _) in &rules.0 {
            for (field, table) in rule.codes.words.iter().filter(|(_, table)| table.fallback().is_some()) {
                let index = names.iter().position(|name| rule.reads_into(*field, name));
                let (field, codes, misspelt) = (*field, BTreeSet::new(), Vec::new());
                columns.extend(index.map(|index| CodeColumn { index, field, table, codes, misspelt }));
            }
        }
        CodeSurvey(columns)
    }

    pub(crate) fn add(&mut self, cells: &[Value]) {
        for column in &mut self.0 {
            let Some(code) = cells.get(column.index).and_then(Value::as_text) else { continue };
            if column.codes.len() < MAX_CODES && column.codes.insert(code.trim().to_lowercase()) {
                column.misspelt = column.table.misspelt_keys(&column.codes);
            }
        }
    }

    /// A key that seems misspelt may yet match a later row.
    pub(crate) fn needs_more_rows(&self) -> bool {
        self.0.iter().any(|column| !column.misspelt.is_empty() && column.codes.len() < MAX_CODES)
    }

    pub(crate) fn finish(self, notices: &mut Vec<Notice>) {
        for CodeColumn { field, table, misspelt, .. } in self.0 {
            for (key, code) in misspelt {
                let message = format!(
                    "The key {key:?} of `{}s` matches no row, and {code:?} falls to \"*\", so it is read as {:?}. If \
                     they mean the same, write {code:?} as the key. If not, give it a key of its own.",
                    field.name(),
                    table.fallback().unwrap_or_default()
                );
                notices.push(Notice::new("misspelt_code", message));
            }
        }
    }
}
