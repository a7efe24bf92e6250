//! The names and types of metrics, from birth messages. They are saved, so that data sent by alias can be read after a
//! restart.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::io::{self, BufWriter};
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};
use srad_types::payload::{Metric, Payload, metric};
use wearline_common::Unavailable;
use wearline_schemas::{Limits, content_id};

use crate::reject::DecodeError;

const VERSION: u32 = 1;
/// The limit for all nodes of one source together.
const MAX_METRICS: usize = 2_000_000;

#[derive(Default, Serialize, Deserialize)]
struct AliasFile {
    version: u32,
    /// By `group/node`.
    nodes: BTreeMap<String, Node>,
}

#[derive(Default, Serialize, Deserialize)]
struct Node {
    birth_sequence: Option<u64>,
    /// The node's own metrics are under the empty name.
    devices: BTreeMap<String, Birth>,
}

#[derive(Default, Serialize, Deserialize)]
pub(super) struct Birth {
    pub names: BTreeMap<u64, String>,
    /// Data messages leave the type out, and a signed integer cannot be read without it.
    pub types: BTreeMap<String, u32>,
}

impl Birth {
    /// What it counts towards `MAX_METRICS`. An empty birth counts as one, since it also takes memory.
    fn size(&self) -> usize {
        1 + self.names.len().max(self.types.len())
    }

    fn add(&mut self, folder: &str, metrics: &[Metric], limits: &Limits) {
        for metric in metrics {
            let Some(name) = metric.name.as_ref().map(|name| format!("{folder}{name}")) else { continue };
            if name.len() > limits.name_bytes {
                continue;
            }
            if let Some(metric::Value::TemplateValue(template)) = &metric.value {
                self.add(&format!("{name}/"), &template.metrics, limits);
            }
            self.names.extend(metric.alias.map(|alias| (alias, name.clone())));
            self.types.extend(metric.datatype.map(|datatype| (name, datatype)));
        }
    }
}

pub(super) struct Aliases {
    path: Option<PathBuf>,
    saved: AliasFile,
    size: usize,
    is_loaded: bool,
    is_changed: bool,
}

impl Aliases {
    pub(super) fn new(state_dir: Option<&Path>, source: &str) -> Aliases {
        let is_plain = source.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_".contains(&byte));
        let stem = if is_plain { source.to_owned() } else { content_id(&[source.as_bytes()]) };
        let path = state_dir.map(|folder| folder.join(format!("sparkplug-{stem}.json")));
        let saved = AliasFile { version: VERSION, nodes: BTreeMap::new() };
        Aliases { path, saved, size: 0, is_loaded: false, is_changed: false }
    }

    pub(super) fn of(&self, node: &str, device: Option<&str>) -> Option<&Birth> {
        self.saved.nodes.get(node)?.devices.get(device.unwrap_or_default())
    }

    pub(super) fn birth_sequence(&self, node: &str) -> Option<u64> {
        self.saved.nodes.get(node)?.birth_sequence
    }

    /// Records a birth. A node's birth replaces the earlier births of the node and of all its devices.
    pub(super) fn learn(
        &mut self,
        node: &str,
        device: Option<&str>,
        payload: &Payload,
        limits: &Limits,
    ) -> Result<(), DecodeError> {
        self.is_changed = true;
        let known = self.saved.nodes.entry(node.to_owned()).or_default();
        self.size -= match device {
            Some(device) => known.devices.remove(device).map_or(0, |birth| birth.size()),
            None => {
                let fresh = Node { birth_sequence: super::birth_sequence(payload), devices: BTreeMap::new() };
                std::mem::replace(known, fresh).devices.values().map(Birth::size).sum()
            }
        };
        let mut birth = Birth::default();
        birth.add("", &payload.metrics, limits);
        if self.size + birth.size() > MAX_METRICS {
            return Err(
                format!("one source remembers at most {MAX_METRICS} Sparkplug metrics; divide its topics").into()
            );
        }
        self.size += birth.size();
        known.devices.insert(device.unwrap_or_default().to_owned(), birth);
        Ok(())
    }

    pub(super) fn load(&mut self) -> Result<(), Unavailable> {
        #[derive(Deserialize)]
        struct Versioned {
            version: u32,
        }
        let Some(path) = self.path.as_ref().filter(|_| !self.is_loaded) else { return Ok(()) };
        let refuse = |why: String| Unavailable(format!("the Sparkplug aliases in {} {why}", path.display()));
        let damaged =
            |error| refuse(format!("are damaged ({error}); remove the file, and the next births fill it again"));
        match fs::read(path) {
            Ok(bytes) if serde_json::from_slice::<Versioned>(&bytes).map_err(damaged)?.version > VERSION => {
                return Err(refuse("are from a newer release of Wearline; run that release".into()));
            }
            Ok(bytes) => self.saved = serde_json::from_slice(&bytes).map_err(damaged)?,
            Err(error) if error.kind() == io::ErrorKind::NotFound => {}
            Err(error) => return Err(refuse(format!("cannot be read: {error}"))),
        }
        self.size = self.saved.nodes.values().flat_map(|node| node.devices.values()).map(Birth::size).sum();
        self.is_loaded = true;
        Ok(())
    }

    pub(super) fn save(&mut self) -> Result<(), Unavailable> {
        let Some(path) = self.path.as_ref().filter(|_| self.is_changed) else { return Ok(()) };
        self.replace(path).map_err(|error| {
            Unavailable(format!("cannot save the Sparkplug aliases in {}: {error}; check the disk", path.display()))
        })?;
        self.is_changed = false;
        Ok(())
    }

    fn replace(&self, path: &Path) -> io::Result<()> {
        let folder = path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
        let unfinished = path.with_extension("unfinished");
        fs::create_dir_all(folder)?;
        let mut file = BufWriter::new(File::create(&unfinished)?);
        serde_json::to_writer(&mut file, &self.saved)?;
        file.into_inner()?.sync_all()?;
        fs::rename(unfinished, path)?;
        File::open(folder)?.sync_all()
    }
}
