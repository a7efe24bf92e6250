//! Opens gzip, zstd and zip files, within a limit on their unpacked size.
//!
//! Readers look ahead and go back, so each file is unpacked into a temporary file.

use std::cell::Cell;
use std::fs::File;
use std::io::{self, BufReader, Read, Seek, Write};
use std::path::Path;

use flate2::read::MultiGzDecoder;
use wearline_common::catch_panic;
use wearline_schemas::Limits;
use zip::ZipArchive;

use super::account::Tally;
use super::buffer::ProgressReader;
use super::format::{self, Content, Format};
use super::listing::{is_archive_file, is_skipped_in_folder};
use super::place::Place;
use super::{ReadError, passed_over, temporary_file};

/// Real workbooks and logs unpack to 5 to 30 times their size.
const MAX_EXPANSION: u64 = 100;
/// Enough for a workbook in a gzip file in a zip file in a zip file.
const MAX_DEPTH: usize = 3;

/// How many more bytes one file on disk may unpack to, at all its levels together.
pub(super) struct UnpackLimit(Cell<u64>);

impl UnpackLimit {
    pub(super) fn new(file_bytes: u64, limits: &Limits) -> UnpackLimit {
        UnpackLimit(Cell::new(file_bytes.saturating_mul(MAX_EXPANSION).saturating_add(limits.payload_bytes as u64)))
    }

    pub(super) fn left(&self) -> u64 {
        self.0.get()
    }

    pub(super) fn take(&self, bytes: u64) -> Result<(), ReadError> {
        self.0.set(self.left().checked_sub(bytes).ok_or_else(too_large)?);
        Ok(())
    }
}

pub(super) fn too_large() -> ReadError {
    ReadError::fatal(
        "it unpacks to more than `limits.payload_bytes` allows; unpack it or save it as CSV, or raise that limit",
    )
}

/// Reads one file that holds rows.
pub(super) type ReadRows<'a> = dyn FnMut(&File, Format, &Place) -> Result<(), ReadError> + 'a;

pub(super) struct Unpacker<'a> {
    pub limits: &'a Limits,
    pub limit: &'a UnpackLimit,
    pub tally: &'a Tally,
}

impl Unpacker<'_> {
    /// Hands `read` the file itself, or each file that is packed in it.
    pub(super) fn each_file(&self, mut file: &File, place: &Place, read: &mut ReadRows) -> Result<(), ReadError> {
        let mut unpack = || {
            let content = format::detect(file)?;
            file.rewind()?;
            let packed = Cell::new(0);
            let counted = ProgressReader { inner: file, progress: &|bytes| packed.set(packed.get() + bytes) };
            let unpacked = match content {
                Content::Rows(format) => return read(file, format, place),
                _ if place.depth >= MAX_DEPTH => return Err("it is packed too many times over; unpack it".into()),
                Content::Zip => return self.each_member(file, place, read),
                Content::Gzip => self.copy(MultiGzDecoder::new(counted), &packed)?,
                Content::Zstd => self.copy(zstd::Decoder::new(counted)?, &packed)?,
            };
            self.each_file(&unpacked, &place.decompressed(), read)
        };
        // The libraries of the binary formats panic on some damaged files.
        catch_panic(&mut unpack).unwrap_or_else(|_| Err("the file is damaged; export it again".into()))
    }

    /// Stops as soon as the output outgrows the `packed` bytes read so far, so that a bomb is refused at its start.
    fn copy(&self, mut reader: impl Read, packed: &Cell<u64>) -> Result<File, ReadError> {
        let (mut copy, mut buffer, mut total) = (temporary_file()?, vec![0; 64 << 10], 0);
        loop {
            let count = match reader.read(&mut buffer) {
                Ok(0) => return Ok(copy),
                Ok(count) => count,
                Err(error) if error.kind() == io::ErrorKind::Interrupted => continue,
                Err(error) => return Err(damaged(error)),
            };
            total += count as u64;
            self.limit.take(count as u64)?;
            UnpackLimit::new(packed.get(), self.limits).take(total)?;
            copy.write_all(&buffer[..count])
                .map_err(|error| ReadError::fatal(format!("cannot write a temporary file: {error}; check TMPDIR")))?;
        }
    }

    /// Reads a zip file as the folder that it unpacks to.
    fn each_member(&self, file: &File, place: &Place, read: &mut ReadRows) -> Result<(), ReadError> {
        let mut archive = ZipArchive::new(BufReader::new(file)).map_err(damaged)?;
        let (mut members, mut declared) = (Vec::new(), 0_u64);
        for index in 0..archive.len() {
            let member = archive.by_index_raw(index).map_err(damaged)?;
            // macOS writes UTF-8 without saying so, and Windows writes backslashes.
            let name = str::from_utf8(member.name_raw()).map(Into::into).or_else(|_| member.name()).map_err(damaged)?;
            let name = name.replace('\\', "/").trim_start_matches("./").to_owned();
            if is_archive_file(Path::new(&name)) {
                return Err("this zip file holds a Wearline archive; unpack it, and name the folder".into());
            }
            if !member.is_dir() && !member.is_symlink() && !name.split('/').any(is_skipped_in_folder) {
                declared = declared.saturating_add(member.size());
                members.push((name, index, member.encrypted()));
            }
        }
        if declared > self.limit.left() {
            return Err(too_large());
        }
        members.sort_by(|a, b| Path::new(&a.0).cmp(Path::new(&b.0)));
        let (mut has_read, mut first_problem) = (false, None);
        for (name, index, is_encrypted) in members {
            let (inner, used_before) = (place.member(&name), self.tally.used_rows());
            let mut read_member = || {
                if is_encrypted {
                    return Err("it has a password; unpack it".into());
                }
                let member = archive.by_index(index).map_err(|error| format!("{error}; unpack it"))?;
                let packed = Cell::new(member.compressed_size());
                self.each_file(&self.copy(member, &packed)?, &inner, read)
            };
            match read_member() {
                Ok(()) => has_read = true,
                Err(error) if error.is_fatal || self.tally.used_rows() > used_before => return Err(error.within(&name)),
                Err(error) => {
                    self.tally.notice(&inner.name, passed_over(&error.problem));
                    first_problem.get_or_insert(error.within(&name));
                }
            }
        }
        if has_read {
            Ok(())
        } else {
            Err(first_problem.unwrap_or_else(|| "this zip file holds no files to read".into()))
        }
    }
}

fn damaged(error: impl std::fmt::Display) -> ReadError {
    format!("the compressed data is damaged or cut short ({error}); copy or export the file again").into()
}
