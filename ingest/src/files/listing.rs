//! Turns the paths that a user gives into the files and archives that they stand for.

use std::collections::HashSet;
use std::fs;
use std::io;
use std::path::{Path, PathBuf};

use wearline_schemas::Notice;

use super::{Account, FileError, Part, error, passed_over};

/// The folders of an archive that hold events.
const ARCHIVE_TABLES: [&str; 5] = ["readings", "states", "stops", "maintenance", "usage"];
const SYSTEM_NAMES: [&str; 10] = [
    "_success",
    "_metadata",
    "_common_metadata",
    "_temporary",
    "_delta_log",
    "_spark_metadata",
    "__macosx",
    ".ds_store",
    "thumbs.db",
    "desktop.ini",
];
const SYSTEM_PREFIXES: [&str; 5] = ["~$", ".~lock.", "._", "_committed_", "_started_"];

/// What some paths stand for, in their order. A folder's files are in the order of their names.
#[derive(Clone, Debug, Default)]
pub struct Listing {
    /// What there is to read.
    pub entries: Vec<ListedInput>,
    /// Notices about what was passed over.
    pub account: Account,
}

/// One thing to read.
#[derive(Clone, Debug)]
pub enum ListedInput {
    /// A Wearline archive: a folder, or an `s3://` URL.
    Archive(PathBuf),
    /// A whole file, or standard input.
    File(Part),
}

/// Looks into folders at any depth, and leaves out lock files and the like. It fails if nothing is left.
pub fn list(paths: &[impl AsRef<Path>]) -> Result<Listing, FileError> {
    let mut listing = Listing::default();
    for path in paths.iter().map(AsRef::as_ref) {
        if path.to_string_lossy().starts_with("s3://") {
            listing.entries.push(ListedInput::Archive(path.to_owned()));
        } else if is_system_file(&name_of(path)) && path.exists() {
            // A shell's `*.xlsx` names the lock file of a workbook that is open.
        } else if path.is_dir() {
            listing.add_folder(path, &mut HashSet::new()).map_err(|failure| error(path, failure.into()))?;
        } else {
            listing.entries.push(ListedInput::File(Part::whole(path)));
        }
    }
    let Some(first) = paths.first().map(AsRef::as_ref).filter(|_| listing.entries.is_empty()) else {
        return Ok(listing);
    };
    let problem = if first.is_dir() {
        "this folder holds no archived events and no files to read; name the files, or the folder that holds them"
    } else {
        "this is a lock file or a marker that a program keeps beside its data; name the data file itself"
    };
    Err(error(first, problem.into()))
}

impl Listing {
    fn add_folder(&mut self, folder: &Path, visited: &mut HashSet<PathBuf>) -> io::Result<()> {
        // A link may lead back to a folder above it.
        if !visited.insert(folder.canonicalize()?) {
            return Ok(());
        }
        if is_archive(folder) {
            self.entries.push(ListedInput::Archive(folder.to_owned()));
            return Ok(());
        }
        if folder.join("_delta_log").is_dir() {
            let message = "this is a Delta table, and all its files are read, also those with rows that were later \
                           changed or deleted; if there are such rows, export the table as Parquet";
            self.account.add_notice(&folder.display().to_string(), Notice::new("delta_table", message));
        }
        let mut paths = fs::read_dir(folder)?.map(|entry| Ok(entry?.path())).collect::<io::Result<Vec<_>>>()?;
        paths.sort();
        for path in paths.into_iter().filter(|path| !is_skipped_in_folder(&name_of(path))) {
            let outcome = match path.metadata() {
                Ok(metadata) if metadata.is_dir() => self.add_folder(&path, visited),
                Ok(metadata) if metadata.is_file() => {
                    self.entries.push(ListedInput::File(Part { is_optional: true, ..Part::whole(&path) }));
                    Ok(())
                }
                Ok(_) => Err(io::Error::other("it is not a file")),
                Err(error) => Err(error),
            };
            if let Err(error) = outcome {
                self.account.add_notice(&path.display().to_string(), passed_over(&error.to_string()));
            }
        }
        Ok(())
    }
}

fn name_of(path: &Path) -> String {
    path.file_name().unwrap_or_default().to_string_lossy().into_owned()
}

/// What office programs, Spark and operating systems keep beside the data.
fn is_system_file(name: &str) -> bool {
    let name = name.to_lowercase();
    SYSTEM_NAMES.contains(&name.as_str())
        || SYSTEM_PREFIXES.iter().any(|prefix| name.starts_with(prefix))
        || name.ends_with(".crc")
}

/// A hidden file is read only if it is named. The settings often lie beside the data.
pub(super) fn is_skipped_in_folder(name: &str) -> bool {
    is_system_file(name) || name.starts_with('.') || name.ends_with(".toml")
}

fn is_archive(folder: &Path) -> bool {
    let children = |folder: PathBuf| fs::read_dir(folder).into_iter().flatten().flatten().map(|entry| entry.path());
    let mut files = ARCHIVE_TABLES.iter().flat_map(|table| children(folder.join(table))).flat_map(children);
    files.any(|file| is_archive_file(&file))
}

/// `<table>/date=…/p<partition>-….parquet`. Other programs partition by date too, but name their files otherwise.
pub(super) fn is_archive_file(path: &Path) -> bool {
    let names: Vec<_> = path.ancestors().take(3).map(name_of).collect();
    let [file, day, table] = names.as_slice() else { return false };
    let partition = file.strip_prefix('p').and_then(|rest| rest.split_once('-'));
    ARCHIVE_TABLES.contains(&table.as_str())
        && day.starts_with("date=")
        && file.ends_with(".parquet")
        && partition.is_some_and(|(number, _)| number.parse::<u32>().is_ok())
}
