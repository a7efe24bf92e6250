//! The keys of `[[file]]` that say how a file is saved.

use encoding_rs::Encoding;
use wearline_schemas::SettingError;

use super::Mapping;

/// For each key, the value from the first matching mapping that sets it.
#[derive(Default)]
pub(crate) struct FileLayout {
    pub encoding: Option<&'static Encoding>,
    pub separator: Option<u8>,
    pub columns: Option<Vec<String>>,
    pub header_row: Option<u64>,
}

impl FileLayout {
    pub(crate) fn of<'a>(mappings: impl IntoIterator<Item = &'a Mapping>) -> Result<FileLayout, SettingError> {
        let mut layout = FileLayout::default();
        for mapping in mappings {
            let unknown = || {
                SettingError::new("encoding", "use a name like \"utf-8\", \"windows-1252\", \"gbk\" or \"shift_jis\"")
            };
            let encoding =
                mapping.encoding.as_deref().map(|name| encoding_named(name).ok_or_else(unknown)).transpose()?;
            let separator = mapping.separator.as_deref().map(|separator| match separator.as_bytes() {
                b"tab" | b"\\t" => Ok(b'\t'),
                [byte] if !b"\"\r\n".contains(byte) => Ok(*byte),
                _ => {
                    Err(SettingError::new("separator", "must be one ASCII character, such as \";\", \"\\t\" or \" \""))
                }
            });
            if mapping.header_row == Some(0) {
                return Err(SettingError::new(
                    "header_row",
                    "rows count from 1; for a file with no header, give `columns`",
                ));
            }
            layout.encoding = layout.encoding.or(encoding);
            layout.separator = layout.separator.or(separator.transpose()?);
            layout.header_row = layout.header_row.or(mapping.header_row.map(|row| row as u64));
            layout.columns = layout.columns.or(Some(mapping.columns.clone()).filter(|columns| !columns.is_empty()));
        }
        Ok(layout)
    }
}

/// Accepts the web's labels, and some Windows and Python names besides.
fn encoding_named(name: &str) -> Option<&'static Encoding> {
    let name = name.to_ascii_lowercase();
    let label = match name.as_str() {
        "cp932" => "shift_jis",
        "cp936" => "gbk",
        "cp949" => "euc-kr",
        "cp950" => "big5",
        "latin-1" => "latin1",
        other => other,
    };
    Encoding::for_label_no_replacement(label.as_bytes())
}
