//! The files in which a source keeps the times that it gave to recent messages.
//!
//! They are not synced, since that would delay every reading. They survive a kill, but after a power cut the last
//! messages may count twice.

use std::fs::{self, File};
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use wearline_schemas::Time;

use super::Sender;
use crate::notices::SourceNotices;

const RECORD_BYTES: usize = 32;
/// The first record of each file, with the format's version.
const HEADER: &[u8; RECORD_BYTES] = b"wearline arrival journal, v0001\n";

#[derive(Clone, Copy)]
pub(super) enum JournalRecord {
    Packet { session: u64, id: u16, hash: u64, time: Time },
    Sender { session: u64, sender: Sender },
    Next(Time),
    StoredBefore(Time),
}

impl JournalRecord {
    /// Four little-endian words. The first holds the kind (8 bits), a flag (8), a packet id (16) and a count (32).
    pub(super) fn encode(self) -> [u8; RECORD_BYTES] {
        let (head, session, hash, time) = match self {
            JournalRecord::Packet { session, id, hash, time } => (1 | u64::from(id) << 16, session, hash, time),
            JournalRecord::Sender { session, sender: Sender { since, last_id, rising, has_reused } } => {
                (2 | u64::from(has_reused) << 8 | u64::from(last_id) << 16 | u64::from(rising) << 32, session, 0, since)
            }
            JournalRecord::Next(time) => (3, 0, 0, time),
            JournalRecord::StoredBefore(time) => (4, 0, 0, time),
        };
        let mut bytes = [0; RECORD_BYTES];
        let words = [head, session, hash, time.micros().cast_unsigned()];
        bytes.copy_from_slice(words.map(u64::to_le_bytes).as_flattened());
        bytes
    }

    fn decode(bytes: &[u8; RECORD_BYTES]) -> Option<JournalRecord> {
        let [head, session, hash, time] = std::array::from_fn(|index| u64::from_le_bytes(bytes.as_chunks().0[index]));
        let (id, time) = ((head >> 16) as u16, Time::from_micros(time.cast_signed())?);
        Some(match head as u8 {
            1 => JournalRecord::Packet { session, id, hash, time },
            2 => {
                let (rising, has_reused) = ((head >> 32) as u32, head >> 8 & 1 == 1);
                JournalRecord::Sender { session, sender: Sender { since: time, last_id: id, rising, has_reused } }
            }
            3 => JournalRecord::Next(time),
            4 => JournalRecord::StoredBefore(time),
            _ => return None,
        })
    }
}

/// A file that is open for appending. Clones share it.
#[derive(Clone)]
pub(super) struct JournalFile(Arc<File>);

impl JournalFile {
    /// Drops a record that was only partly written.
    fn open(path: &Path) -> io::Result<JournalFile> {
        path.parent().map(fs::create_dir_all).transpose()?;
        let mut file = File::options().create(true).append(true).open(path)?;
        let whole_records = file.metadata()?.len() / RECORD_BYTES as u64;
        file.set_len(whole_records * RECORD_BYTES as u64)?;
        if whole_records == 0 {
            file.write_all(HEADER)?;
        }
        Ok(JournalFile(file.into()))
    }

    pub(super) fn append(&self, bytes: &[u8]) -> io::Result<()> {
        (&*self.0).write_all(bytes)
    }
}

/// The current file and the one before it. No file is made until there is something to write.
pub(super) struct Journal {
    path: PathBuf,
    file: Option<JournalFile>,
    unwritten: Vec<u8>,
    records: usize,
    /// The files are of an unknown version, or cannot be read. They are left alone.
    is_disabled: bool,
    notices: Arc<SourceNotices>,
}

impl Journal {
    /// Also returns the records of both files, the older first.
    pub(super) fn open(folder: &Path, notices: Arc<SourceNotices>) -> (Journal, [Vec<JournalRecord>; 2]) {
        let path = folder.join("arrivals.journal");
        let mut journal = Journal { path, file: None, unwritten: Vec::new(), records: 0, is_disabled: false, notices };
        let generations = [journal.older_path(), journal.path.clone()].map(|path| {
            read(&path).unwrap_or_else(|error| {
                journal.is_disabled = true;
                journal.report(&path, &error, "remove the file and restart");
                Vec::new()
            })
        });
        journal.records = generations[1].len();
        (journal, generations)
    }

    /// The records pushed since the last rotation.
    pub(super) fn len(&self) -> usize {
        self.records
    }

    pub(super) fn file(&self) -> Option<JournalFile> {
        self.file.clone()
    }

    pub(super) fn push(&mut self, record: JournalRecord) {
        self.unwritten.extend(record.encode());
        self.records += 1;
    }

    /// A failure raises a notice and holds up nothing, since it can only cause duplicates.
    pub(super) fn write(&mut self) {
        if !self.unwritten.is_empty() && !self.is_disabled {
            let file = self.file.take().map_or_else(|| JournalFile::open(&self.path), Ok);
            match file.and_then(|file| file.append(&self.unwritten).map(|()| file)) {
                Ok(file) => self.file = Some(file),
                Err(error) => self.report(&self.path, &error, "check the disk"),
            }
        }
        self.unwritten.clear();
    }

    pub(super) fn rotate(&mut self) {
        (self.file, self.records) = (None, 0);
        if !self.is_disabled
            && let Err(error) = fs::rename(&self.path, self.older_path())
        {
            self.report(&self.path, &error, "check the disk");
        }
    }

    fn older_path(&self) -> PathBuf {
        self.path.with_extension("journal.old")
    }

    fn report(&self, path: &Path, error: &io::Error, cure: &str) {
        self.notices.raise("arrival_journal_unusable", || {
            let effect = "After a crash, the last values with no time of their own may count twice";
            format!("cannot use {}: {error}. {effect}; {cure}", path.display())
        });
    }
}

fn read(path: &Path) -> io::Result<Vec<JournalRecord>> {
    let bytes = match fs::read(path) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => Vec::new(),
        bytes => bytes?,
    };
    match bytes.as_chunks().0 {
        [] => Ok(Vec::new()),
        [header, records @ ..] if header == HEADER => Ok(records.iter().filter_map(JournalRecord::decode).collect()),
        _ => Err(io::Error::other("it is damaged, or from a newer release of Wearline")),
    }
}
