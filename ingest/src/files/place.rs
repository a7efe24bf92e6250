//! Where a file is: on disk, or inside a compressed file.

use std::io;
use std::path::Path;

use percent_encoding::percent_decode_str;

use super::table::clean;
use crate::value::Value;

/// What Hive and Spark call the folder of the rows that have no value.
const NULL_PARTITION: &str = "__HIVE_DEFAULT_PARTITION__";

pub(super) struct Place {
    /// For messages.
    pub name: String,
    /// The absolute paths, with forward slashes, that `path` is tried on. First comes the one that it has when unpacked.
    pub locations: Vec<String>,
    /// The number of compressed files around it.
    pub depth: usize,
}

impl Place {
    pub(super) fn on_disk(path: &Path) -> io::Result<Place> {
        let location = std::path::absolute(path)?.to_string_lossy().replace(std::path::MAIN_SEPARATOR, "/");
        Ok(Place { name: display_name(path), locations: vec![location], depth: 0 })
    }

    /// The content of `log.csv.gz` is `log.csv`.
    pub(super) fn decompressed(&self) -> Place {
        let inner = self.locations.iter().take(1).map(|location| without_extension(location).to_owned());
        Place {
            name: self.name.clone(),
            locations: inner.chain(self.locations.clone()).collect(),
            depth: self.depth + 1,
        }
    }

    /// A zip file is unpacked into a folder of its name, or beside itself.
    pub(super) fn member(&self, member: &str) -> Place {
        let zip = &self.locations[0];
        let beside = zip.rsplit_once('/').map_or("", |(folder, _)| folder);
        let inner = [without_extension(zip), beside, zip].map(|folder| format!("{folder}/{member}"));
        let locations = inner.into_iter().chain(self.locations.clone()).collect();
        Place { name: format!("{}/{member}", self.name), locations, depth: self.depth + 1 }
    }

    pub(super) fn file_name(&self) -> &str {
        self.locations[0].rsplit('/').next().unwrap_or_default()
    }

    /// The columns that folders named like `machine=press-7` stand for. The innermost comes first.
    pub(super) fn partition_columns(&self) -> Vec<(String, Value<'static>)> {
        let decoded = |text| percent_decode_str(text).decode_utf8_lossy();
        let folders = self.locations[0].rsplit('/').skip(1).filter_map(|folder| folder.split_once('='));
        let column = |(name, value)| match value {
            NULL_PARTITION => (decoded(name).into_owned(), Value::Null),
            _ => (decoded(name).into_owned(), super::table::owned(&clean(&decoded(value)))),
        };
        folders.filter(|(name, _)| !name.is_empty()).map(column).collect()
    }
}

fn without_extension(location: &str) -> &str {
    location.rsplit_once('.').filter(|(_, extension)| !extension.contains('/')).map_or(location, |(stem, _)| stem)
}

pub(super) fn display_name(path: &Path) -> String {
    if path == "-" { "standard input".to_owned() } else { path.display().to_string() }
}
