//! The names and types of metrics, from birth messages. They are saved, so that data sent by alias can be read after a
//! restart.

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::fs::{self, File};
use std::io::{self, BufWriter};
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use serde::{Deserialize, Serialize};
use srad_types::payload::{Metric, Payload, metric};
use wearline_common::Unavailable;
use wearline_schemas::{Limits, Time, content_id};

use super::metrics::quality;
use super::plausibility::ValueRange;
use crate::reject::DecodeError;
use crate::value::Value;

/// Fields with defaults have been added since, which older readers ignore.
const VERSION: u32 = 1;
/// The memory for the nodes of one source: those that are new, and those that are established.
const MAX_BYTES: [usize; 2] = [32 << 20, 512 << 20];
const MAX_NODE_BYTES: usize = 128 << 20;
/// The memory counted for each node, birth and metric, besides its names.
const NODE_BYTES: usize = 512;
const BIRTH_BYTES: usize = 2048;
const ENTRY_BYTES: usize = 80;
/// A node is established once it has sent this many data messages. Made-up names seldom come back so often.
const ESTABLISHED_AFTER: u8 = 3;
/// How often value ranges are saved if nothing else changes.
const SAVE_RANGES_EVERY: Duration = Duration::from_secs(300);
/// Up to this much memory, the file is quick to write, and a new or much wider range is saved at once.
const SMALL_BYTES: usize = 1 << 20;

#[derive(Default, Serialize, Deserialize)]
struct AliasFile {
    version: u32,
    /// By `group/node`.
    nodes: BTreeMap<String, Node>,
}

#[derive(Default, Serialize, Deserialize)]
pub(super) struct Node {
    pub birth_sequence: Option<u64>,
    /// The node's own metrics are under the empty name.
    pub devices: BTreeMap<String, Birth>,
    /// How many more data messages it must send to be established.
    #[serde(default)]
    probation: u8,
    /// Nodes that were heard of earlier have lower numbers. Those from the file have 0.
    #[serde(skip)]
    number: u64,
    #[serde(skip)]
    bytes: usize,
    #[serde(skip)]
    pub last_sequence: Option<u8>,
    #[serde(skip)]
    pub last_rebirth_request: Option<Time>,
}

impl Node {
    /// Call it when a birth may have been missed.
    pub(super) fn doubt_aliases(&mut self) {
        self.devices.values_mut().for_each(|birth| birth.is_confirmed = false);
    }

    /// An index into `MAX_BYTES`.
    fn class(&self) -> usize {
        usize::from(self.probation == 0)
    }

    fn count_bytes(&self, name: &str) -> usize {
        NODE_BYTES + name.len() + self.devices.iter().map(|(device, birth)| birth.bytes(device)).sum::<usize>()
    }
}

#[derive(Default, Serialize, Deserialize)]
pub(super) struct Birth {
    pub names: BTreeMap<u64, String>,
    /// Data messages leave the type out, and a signed integer cannot be read without it.
    pub types: BTreeMap<String, u32>,
    #[serde(default)]
    ranges: BTreeMap<u64, ValueRange>,
    /// No message has been missed since this birth, so there cannot have been a newer one.
    #[serde(skip)]
    pub is_confirmed: bool,
    /// When a notice last said that it is not confirmed.
    #[serde(skip)]
    pub noticed: Option<Instant>,
}

/// The metric's alias and value, if it has both and the sender trusts the value.
fn aliased_value(metric: &Metric) -> Option<(u64, &metric::Value)> {
    let is_good = metric.is_null != Some(true) && quality(metric) != Value::Bool(false);
    metric.alias.zip(metric.value.as_ref()).filter(|_| is_good)
}

pub(super) fn has_only_alias(metric: &Metric) -> bool {
    metric.alias.is_some() && metric.name.as_deref().is_none_or(str::is_empty)
}

impl Birth {
    fn bytes(&self, device: &str) -> usize {
        // An alias has a name and a range.
        let aliases = self.names.values().map(|name| 2 * ENTRY_BYTES + name.len());
        BIRTH_BYTES
            + device.len()
            + aliases.chain(self.types.keys().map(|name| ENTRY_BYTES + name.len())).sum::<usize>()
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
            if let Some((alias, value)) = aliased_value(metric) {
                self.ranges.extend(ValueRange::of(value, || metric.datatype).map(|range| (alias, range)));
            }
            self.types.extend(metric.datatype.map(|datatype| (name, datatype)));
        }
    }
}

pub(super) struct Aliases {
    path: Option<PathBuf>,
    saved: AliasFile,
    /// The memory of each class of node.
    bytes: [usize; 2],
    nodes_heard: u64,
    /// Since when value ranges have been waiting to be saved.
    unsaved_since: Option<Instant>,
    is_loaded: bool,
    is_changed: bool,
}

impl Aliases {
    pub(super) fn new(state_dir: Option<&Path>, source: &str) -> Aliases {
        let is_plain = source.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_".contains(&byte));
        let stem = if is_plain { source.to_owned() } else { content_id(&[source.as_bytes()]) };
        let path = state_dir.map(|folder| folder.join(format!("sparkplug-{stem}.json")));
        let saved = AliasFile { version: VERSION, nodes: BTreeMap::new() };
        Aliases { path, saved, bytes: [0; 2], nodes_heard: 0, unsaved_since: None, is_loaded: false, is_changed: false }
    }

    pub(super) fn of(&self, node: &str, device: Option<&str>) -> Option<&Birth> {
        self.saved.nodes.get(node)?.devices.get(device.unwrap_or_default())
    }

    pub(super) fn doubt_all(&mut self) {
        self.saved.nodes.values_mut().for_each(Node::doubt_aliases);
    }

    /// Finds or adds a node. Follow it with [`Aliases::evict`].
    pub(super) fn node(&mut self, name: &str) -> &mut Node {
        if !self.saved.nodes.contains_key(name) {
            self.nodes_heard += 1;
            let mut node = Node { probation: ESTABLISHED_AFTER, number: self.nodes_heard, ..Node::default() };
            node.bytes = node.count_bytes(name);
            self.bytes[node.class()] += node.bytes;
            self.saved.nodes.insert(name.to_owned(), node);
        }
        self.saved.nodes.get_mut(name).expect("it was just added")
    }

    /// Records a birth. A node's birth replaces the earlier births of the node and of all its devices.
    pub(super) fn learn(
        &mut self,
        name: &str,
        device: Option<&str>,
        payload: &Payload,
        limits: &Limits,
    ) -> Result<(), DecodeError> {
        let node = self.node(name);
        let former_bytes = node.bytes;
        if let Some(device) = device {
            node.bytes -= node.devices.remove(device).map_or(0, |birth| birth.bytes(device));
        } else {
            node.birth_sequence = super::birth_sequence(payload);
            node.devices.clear();
            node.bytes = node.count_bytes(name);
        }
        let (device, mut birth) = (device.unwrap_or_default(), Birth { is_confirmed: true, ..Birth::default() });
        birth.add("", &payload.metrics, limits);
        let grown = node.bytes + birth.bytes(device);
        if grown <= MAX_NODE_BYTES {
            node.bytes = grown;
            node.devices.insert(device.to_owned(), birth);
        }
        let (class, bytes) = (node.class(), node.bytes);
        self.bytes[class] = self.bytes[class] - former_bytes + bytes;
        self.is_changed = true;
        if grown > MAX_NODE_BYTES {
            return Err("this node has more devices and metrics than Wearline remembers for one; divide it".into());
        }
        Ok(())
    }

    /// Records the values of a data message. Returns the indexes of the metrics that do not fit an unconfirmed alias.
    pub(super) fn observe(&mut self, name: &str, device: Option<&str>, metrics: &[Metric]) -> Vec<usize> {
        let mut implausible = Vec::new();
        let is_small = self.bytes.iter().sum::<usize>() <= SMALL_BYTES;
        let Some(node) = self.saved.nodes.get_mut(name) else { return implausible };
        self.bytes[node.class()] -= node.bytes;
        node.probation = node.probation.saturating_sub(u8::from(!node.devices.is_empty()));
        self.bytes[node.class()] += node.bytes;
        let Some(birth) = node.devices.get_mut(device.unwrap_or_default()) else { return implausible };
        for (index, metric) in metrics.iter().enumerate().filter(|(_, metric)| has_only_alias(metric)) {
            let Some((alias, value)) = aliased_value(metric) else { continue };
            let Some(value) = ValueRange::of(value, || birth.types.get(birth.names.get(&alias)?).copied()) else {
                continue;
            };
            match birth.ranges.get_mut(&alias) {
                Some(range) if range.is_near(value) => range.extend(value),
                Some(&mut mut range) => {
                    if !birth.is_confirmed && range.belongs_elsewhere(value, &birth.ranges) {
                        implausible.push(index);
                        continue;
                    }
                    range.extend(value);
                    birth.ranges.insert(alias, range);
                    // Each such step widens the range by half at least, so there are few of them.
                    self.is_changed |= is_small;
                }
                None if birth.is_confirmed && birth.names.contains_key(&alias) => {
                    birth.ranges.insert(alias, value);
                    self.is_changed |= is_small;
                }
                None => continue,
            }
            self.unsaved_since.get_or_insert_with(Instant::now);
        }
        implausible
    }

    /// Forgets nodes, other than `current`, if their class has outgrown its memory. Returns whether it did.
    ///
    /// Those that have sent the least data go first, and among them the newest. So a flood pushes out only itself.
    pub(super) fn evict(&mut self, current: &str) -> bool {
        let Some(class) = (0..2).find(|class| self.bytes[*class] > MAX_BYTES[*class]) else { return false };
        let others = self.saved.nodes.iter().filter(|(name, node)| node.class() == class && *name != current);
        let mut candidates =
            Vec::from_iter(others.map(|(name, node)| (Reverse((node.probation, node.number)), name.clone())));
        candidates.sort_unstable();
        for (_, name) in &candidates {
            if self.bytes[class] <= MAX_BYTES[class] / 4 * 3 {
                break;
            }
            self.bytes[class] -= self.saved.nodes.remove(name).map_or(0, |node| node.bytes);
        }
        !candidates.is_empty()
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
        for (name, node) in &mut self.saved.nodes {
            node.bytes = node.count_bytes(name);
            self.bytes[node.class()] += node.bytes;
        }
        self.is_loaded = true;
        Ok(())
    }

    pub(super) fn save(&mut self) -> Result<(), Unavailable> {
        let is_due = self.is_changed || self.unsaved_since.is_some_and(|since| since.elapsed() > SAVE_RANGES_EVERY);
        let Some(path) = self.path.as_ref().filter(|_| is_due) else { return Ok(()) };
        self.replace(path).map_err(|error| {
            Unavailable(format!("cannot save the Sparkplug aliases in {}: {error}; check the disk", path.display()))
        })?;
        (self.is_changed, self.unsaved_since) = (false, None);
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
