//! Base states: what each machine's state was when it had seen the events that retention has since deleted.
//!
//! They are in `_bases/<hash of the machine's name>/<generation>.state`. A file is only ever created, so of two
//! instances that write the next generation, one fails and must begin again.
//!
//! A file is a version byte, a body in Avro's encoding of values, and the XXH3-64 checksum of both.

use twox_hash::XxHash3_64;
use wearline_common::Unavailable;
use wearline_schemas::{Event, Time, content_id};

use super::Archive;
use super::records::{put_details, read_event};
use super::table::Table;
use crate::avro::{AvroPut, DatumReader, Malformed, put_list};

const VERSION: u8 = 1;
pub(super) const FOLDER: &str = "_bases";

/// Whether a base state stands for all of its machine's past.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum BaseKind {
    /// It was made from archived events, and earlier ones may have been missing.
    #[default]
    Unchecked = 0,
    /// It was made from archived events, which went as far back as the live state.
    Checked = 1,
    /// It goes back to a copy of the live state, which knew more than the archive.
    Copied = 2,
}

/// Where a rebuild of one machine starts.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct BaseState {
    /// Counts the machine's base states from 1. It is 0 if the archive has none.
    pub generation: u64,
    /// The first and the last time of the events that it stands for. `None` if it stands for none.
    pub period: Option<(Time, Time)>,
    /// How it was made.
    pub kind: BaseKind,
    /// The latest [`Archive::last_gap`] that took nothing from it.
    pub known_gap: Option<Time>,
    /// The processor's saved state. It is empty if there is no `period`.
    pub state: Vec<u8>,
    /// Rows of `event_details`.
    versions: Vec<Vec<u8>>,
}

impl BaseState {
    /// An empty base state that can be stored in place of this one.
    pub fn successor(&self) -> BaseState {
        BaseState { generation: self.generation + 1, ..BaseState::default() }
    }

    /// Keeps an event of the period that has another version after it, to decide which of them counts. It must be no
    /// withdrawal.
    pub fn keep_version(&mut self, event: &Event<'_>) {
        let mut row = Vec::new();
        put_details(event, &mut row);
        self.versions.push(row);
    }

    /// Those that [`BaseState::keep_version`] was given.
    pub fn versions(&self) -> impl Iterator<Item = Event<'_>> {
        self.versions.iter().map(|row| read_event(Table::EventDetails, row).expect("it was checked when it was added"))
    }

    fn save(&self, machine: &str) -> Vec<u8> {
        let mut out = vec![VERSION];
        machine.put(&mut out);
        let (first, last) = self.period.unzip();
        [first, last, self.known_gap].iter().for_each(|time| time.put(&mut out));
        (self.kind as i64).put(&mut out);
        self.state.put(&mut out);
        (Table::EventDetails.schema().columns.len() as u64).put(&mut out);
        put_list(self.versions.iter(), &mut out, |row, out| row.put(out));
        out.extend_from_slice(&XxHash3_64::oneshot(&out).to_le_bytes());
        out
    }

    fn load(saved: &[u8], machine: &str, generation: u64) -> Result<BaseState, &'static str> {
        const DAMAGED: &str = "is damaged; restore it from a backup, or move it out of the archive";
        let (content, checksum) = saved.split_last_chunk().ok_or(DAMAGED)?;
        match content {
            _ if XxHash3_64::oneshot(content) != u64::from_le_bytes(*checksum) => Err(DAMAGED),
            [VERSION, body @ ..] => load_version_1(DatumReader::new(body), machine, generation).or(Err(DAMAGED)),
            _ => Err("was written by a later release; upgrade Wearline"),
        }
    }
}

fn load_version_1(mut body: DatumReader, machine: &str, generation: u64) -> Result<BaseState, Malformed> {
    if body.text()? != machine {
        return Err(Malformed);
    }
    let mut time = || body.optional(DatumReader::time);
    let (period, known_gap) = (time()?.zip(time()?), time()?);
    let kind = *[BaseKind::Unchecked, BaseKind::Checked, BaseKind::Copied].get(body.size()?).ok_or(Malformed)?;
    let state = body.bytes()?.to_vec();
    // A zero byte is a null, for each column that the table has gained since.
    let nulls = vec![0; Table::EventDetails.schema().columns.len().saturating_sub(body.size()?)];
    let versions: Vec<_> = body.list(DatumReader::bytes)?.into_iter().map(|row| [row, &nulls].concat()).collect();
    versions.iter().try_for_each(|row| read_event(Table::EventDetails, row).map(drop))?;
    Ok(BaseState { generation, period, kind, known_gap, state, versions })
}

impl Archive {
    /// The machine's latest base state, or an empty one of generation 0.
    pub fn base_state(&self, machine: &str) -> Result<BaseState, Unavailable> {
        let (folder, mut missing) = (folder_of(machine), None);
        loop {
            let Some(generation) = self.generations(&folder)?.max() else { return Ok(BaseState::default()) };
            let name = file_name(generation);
            let fail =
                |problem| Unavailable(format!("{self}/{folder}/{name}, the base state of {machine:?}, {problem}"));
            match self.store.side_files().get(&folder, &name)? {
                Some(saved) => return BaseState::load(&saved, machine, generation).map_err(fail),
                None if missing == Some(generation) => return Err(fail("is listed but cannot be found; move it out")),
                // The next generation has replaced it.
                None => missing = Some(generation),
            }
        }
    }

    /// Stores the [successor](BaseState::successor) of the machine's base state durably. Returns false, and changes
    /// nothing, if another one has been stored since that was read.
    pub fn store_base_state(&self, machine: &str, base: &BaseState) -> Result<bool, Unavailable> {
        let (folder, files) = (folder_of(machine), self.store.side_files());
        if !files.put(&folder, &file_name(base.generation), base.save(machine).into())? {
            return Ok(false);
        }
        let generations: Vec<_> = self.generations(&folder)?.collect();
        let latest = generations.iter().copied().max().unwrap_or_default();
        for generation in generations.into_iter().filter(|generation| *generation < latest) {
            files.remove(&folder, &file_name(generation))?;
        }
        Ok(base.generation == latest)
    }

    fn generations(&self, folder: &str) -> Result<impl Iterator<Item = u64>, Unavailable> {
        let names = self.store.side_files().names(folder)?;
        Ok(names.into_iter().filter_map(|name| name.strip_suffix(".state")?.parse().ok()))
    }
}

fn folder_of(machine: &str) -> String {
    format!("{FOLDER}/{}", content_id(&[machine.as_bytes()]))
}

fn file_name(generation: u64) -> String {
    format!("{generation}.state")
}
