//! The commit loop over a real database, with a job that only keeps a set of names.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;
use std::time::Duration;

use wearline_common::Health;
use wearline_common::log::Record;

use super::Embedded;
use crate::{
    ArchiveThread, Effects, Engine, EngineError, Job, LogEntry, Options, Placement, RowsInMemory, Shard, StateChange,
    checksum, state,
};

/// `+name` in the log adds a name, and `-name` deletes it.
#[derive(Default)]
struct Names {
    all: BTreeSet<String>,
    changed: BTreeSet<String>,
}

impl Job for Names {
    type Shard = Names;

    fn settings(&self) -> &[u8] {
        b"{}"
    }

    fn set_settings(&mut self, _: Vec<u8>) {}

    fn open(&mut self, _: Placement, _: &[u8]) -> Result<Names, EngineError> {
        Ok(Names::default())
    }
}

impl Shard for Names {
    type Timers = ();

    fn into_timers(self) {}

    fn resume_timers(&mut self, (): ()) {}

    fn restore(&mut self, key: &str, _: &[u8]) -> Result<(), EngineError> {
        self.all.insert(key.to_owned());
        Ok(())
    }

    fn apply(&mut self, entry: LogEntry<'_>, _: Option<&mut Effects>) {
        let (sign, name) = str::from_utf8(entry.payload).unwrap().split_at(1);
        let _ = if sign == "+" { self.all.insert(name.to_owned()) } else { self.all.remove(name) };
        self.changed.insert(name.to_owned());
    }

    fn end_batch(&mut self) {}

    fn ticks(&mut self, _: Duration, _: bool) -> Vec<Record> {
        Vec::new()
    }

    fn unarchived_bytes(&self) -> usize {
        0
    }

    fn take_rows(&mut self) -> Option<(RowsInMemory, Vec<u8>)> {
        None
    }

    fn keys(&self) -> u64 {
        self.all.len() as u64
    }

    fn take_changed(&mut self, all: bool) -> impl Iterator<Item = StateChange> {
        self.changed.extend(self.all.iter().filter(|_| all).cloned());
        let change = |name: String| (name.clone(), self.all.contains(&name).then(|| name.into_bytes()));
        std::mem::take(&mut self.changed).into_iter().map(change).collect::<Vec<_>>().into_iter()
    }
}

/// Starts on the folder, processes the entries, stops, and returns the names that it held.
fn run(folder: &Path, entries: &[&str]) -> Result<Vec<String>, EngineError> {
    let embedded = Embedded::open(folder, crate::Sinks::default())?;
    let records: Vec<_> =
        entries.iter().map(|text| Record { key: String::new(), payload: text.as_bytes().into() }).collect();
    let stored = embedded.log(Health::default()).unwrap().append(&records);
    tokio::runtime::Builder::new_current_thread().build().unwrap().block_on(stored)?;
    let options = Options {
        checkpoint_interval: Duration::MAX,
        unarchived_bytes: usize::MAX,
        token: "token".to_owned(),
        accept_gap: false,
        drain_time: Duration::from_secs(1),
    };
    let mut engine = Engine::new(
        embedded.backend(Box::new(drop))?,
        Box::new(ArchiveThread::spawn(|_| Ok(())).unwrap()),
        Names::default(),
        options,
        Box::new(Duration::default),
    );
    engine.close()?;
    Ok(engine.shards().flat_map(|shard| shard.all.clone()).collect())
}

fn database(folder: &Path) -> rusqlite::Connection {
    rusqlite::Connection::open(folder.join("wearline.db")).unwrap()
}

/// Each key of the saved state, with its value and its version.
fn saved(folder: &Path) -> BTreeMap<String, (Vec<u8>, u8)> {
    let database = database(folder);
    let mut query = database.prepare("SELECT key, value FROM state").unwrap();
    let entry = |row: &rusqlite::Row| {
        let stored: Vec<u8> = row.get(1)?;
        let (body, version) = checksum::verify("", &stored, 0..=u8::MAX).unwrap();
        Ok((row.get(0)?, (state::decode_part("", &stored).map_or(body, |part| part.bytes).to_vec(), version)))
    };
    query.query_map([], entry).unwrap().map(Result::unwrap).collect()
}

fn set_version(folder: &Path, version: u8) {
    for (key, (value, _)) in saved(folder) {
        database(folder)
            .execute("UPDATE state SET value = ? WHERE key = ?", (checksum::append(value, version), key))
            .unwrap();
    }
}

#[test]
fn deleted_state_leaves_the_database_and_does_not_come_back() {
    let folder = tempfile::tempdir().unwrap();
    run(folder.path(), &["+lathe", "+press"]).unwrap();
    run(folder.path(), &["-lathe", "+mill", "-mill"]).unwrap();
    assert_eq!(saved(folder.path()).keys().collect::<Vec<_>>(), ["checkpoint", "rules", "shard/press"]);
    assert_eq!(run(folder.path(), &[]).unwrap(), ["press"]);
}

#[test]
fn old_state_is_saved_again_whole_or_not_at_all() {
    let folder = tempfile::tempdir().unwrap();
    run(folder.path(), &["+lathe", "+press"]).unwrap();

    set_version(folder.path(), 1);
    let old = saved(folder.path());

    let fail =
        "CREATE TRIGGER fail BEFORE INSERT ON state WHEN new.key = 'shard/press' BEGIN SELECT RAISE(FAIL, ''); END";
    database(folder.path()).execute_batch(fail).unwrap();
    assert!(run(folder.path(), &[]).is_err());
    assert_eq!(saved(folder.path()), old);

    database(folder.path()).execute_batch("DROP TRIGGER fail").unwrap();
    assert_eq!(run(folder.path(), &[]).unwrap(), ["lathe", "press"]);
    assert!(saved(folder.path()).keys().eq(old.keys()));
    assert!(saved(folder.path()).values().all(|(_, version)| *version == 2));
}

#[test]
fn newer_state_is_called_newer_and_left_alone() {
    let folder = tempfile::tempdir().unwrap();
    run(folder.path(), &["+press"]).unwrap();
    set_version(folder.path(), 99);
    let newer = saved(folder.path());
    assert!(run(folder.path(), &[]).unwrap_err().to_string().contains("a newer release"));
    assert_eq!(saved(folder.path()), newer);
}
