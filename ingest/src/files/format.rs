//! Recognises a file's format by its content.

use std::fs::File;
use std::io::BufReader;

use zip::ZipArchive;

use super::{ReadError, bytes_at};
use crate::avro;

/// A format that holds rows.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Format {
    Text,
    Parquet,
    Avro,
    Workbook(WorkbookFormat),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum WorkbookFormat {
    Xlsx,
    Xls,
    Ods,
}

pub(super) enum Content {
    Rows(Format),
    Gzip,
    Zstd,
    Zip,
}

pub(super) fn detect(file: &File) -> Result<Content, ReadError> {
    let head = bytes_at(file, 0)?;
    Ok(match head.as_slice() {
        [b'P', b'K', 3, 4, ..] | [b'P', b'K', 5, 6, ..] => zip_content(file)?,
        [b'P', b'A', b'R', b'1', 0x15, ..] => Content::Rows(Format::Parquet),
        _ if head.starts_with(avro::CONTAINER_MAGIC) => Content::Rows(Format::Avro),
        [0xd0, 0xcf, 0x11, 0xe0, ..] => Content::Rows(Format::Workbook(WorkbookFormat::Xls)),
        [0x1f, 0x8b, ..] => Content::Gzip,
        [0x28, 0xb5, 0x2f, 0xfd, ..] => Content::Zstd,
        _ => return refusal(&head).map_or(Ok(Content::Rows(Format::Text)), |problem| Err(problem.into())),
    })
}

/// Office documents are zip files too.
fn zip_content(file: &File) -> Result<Content, ReadError> {
    let archive = ZipArchive::new(BufReader::new(file))
        .map_err(|error| format!("this is not a readable xlsx, ods or zip file ({error}); save or copy it again"))?;
    let has = |name: &str| archive.file_names_raw().any(|known| known.eq_ignore_ascii_case(name.as_bytes()));
    if has("xl/workbook.bin") {
        Err("this is a binary workbook (xlsb); save it as xlsx or CSV".into())
    } else if has("word/document.xml") || has("ppt/presentation.xml") {
        Err("this is a document, not a table; copy its table into a spreadsheet".into())
    } else if ["xl/workbook.xml", "xl\\workbook.xml", "_rels/.rels", "_rels\\.rels"].into_iter().any(has) {
        Ok(Content::Rows(Format::Workbook(WorkbookFormat::Xlsx)))
    } else if has("content.xml") && has("mimetype") {
        Ok(Content::Rows(Format::Workbook(WorkbookFormat::Ods)))
    } else {
        Ok(Content::Zip)
    }
}

/// Names the formats that would otherwise be refused for having no header.
fn refusal(head: &[u8]) -> Option<&'static str> {
    let text = head.strip_prefix(b"\xef\xbb\xbf").unwrap_or(head).trim_ascii_start();
    let starts = |words: &[&[u8]]| {
        words.iter().any(|word| text.get(..word.len()).is_some_and(|start| start.eq_ignore_ascii_case(word)))
    };
    let is_tar = matches!(head.get(257..263), Some(b"ustar\0" | b"ustar "));
    if is_tar || starts(&[b"\xfd7zXZ", b"7z\xbc\xaf", b"Rar!\x1a", b"BZh91AY"]) {
        Some("this file is compressed or packed in a way that Wearline does not read; unpack it, or use zip or gzip")
    } else if starts(&[b"%PDF-", b"\x89PNG", b"\xff\xd8\xff", b"GIF89a"]) {
        Some("this is a PDF or a picture, not a table; export the data as CSV or xlsx")
    } else if starts(&[b"SQLite format 3\0", b"\0\x01\0\0Standard "]) {
        Some("this is a database; export its table as CSV")
    } else if starts(&[b"<?xml", b"<html", b"<!doctype", b"<table", b"MIME-Version:"]) {
        Some(
            "this is a web page or XML, whatever its name; open it in a spreadsheet program and save it as xlsx or CSV",
        )
    } else {
        None
    }
}
