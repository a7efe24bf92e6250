//! Finds the entries that never apply, because the first entry that matches wins and an earlier one always matches.

use super::pattern::covers;
use super::{MachineSettings, PlantSettings};

/// An entry, or one key of it, that an earlier entry of the same list makes useless.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ShadowedEntry {
    /// The list, such as `parameter`.
    pub table: &'static str,
    /// Its place in the list, from 0.
    pub position: usize,
    /// The place of the entry that applies in its stead.
    pub earlier_position: usize,
    /// Its names, such as `pump-7/bearing/play`.
    pub names: String,
    /// The names of the earlier entry.
    pub earlier_names: String,
    /// The key that is lost, where the rest of the entry may still apply.
    pub key: Option<&'static str>,
}

impl PlantSettings {
    /// The entries that can never apply. They are no error: the settings work as if they were not there.
    pub fn shadowed_entries(&self) -> Vec<ShadowedEntry> {
        let parameters = self.parameter.iter().map(|entry| Some([&*entry.machine, &*entry.element, &*entry.name]));
        let indexes = self.index.iter().map(|entry| Some([&*entry.machine, &*entry.element, &*entry.name]));
        let symptoms = self.symptom.iter().map(|entry| Some([&*entry.machine, &*entry.element, &*entry.name]));
        let mut found = shadowed("parameter", None, parameters, covers);
        // The name of an index, a symptom or a task is no pattern.
        found.extend(shadowed("index", None, indexes, str::eq));
        found.extend(shadowed("symptom", None, symptoms, str::eq));
        let of_elements =
            self.task.iter().map(|entry| Some([&*entry.machine, entry.element.as_deref()?, &*entry.name]));
        let of_machines =
            self.task.iter().map(|entry| entry.element.is_none().then_some([&*entry.machine, &*entry.name]));
        found.extend(shadowed("task", None, of_elements, str::eq));
        found.extend(shadowed("task", None, of_machines, str::eq));
        for (at, (key, _)) in keys_set(&MachineSettings::default()).into_iter().enumerate() {
            let setters = self.machine.iter().map(|entry| keys_set(entry)[at].1.then_some([&*entry.name]));
            found.extend(shadowed("machine", Some(key), setters, covers));
        }
        found
    }
}

/// Each key of a `[[machine]]` comes from the first entry that sets it.
fn keys_set(entry: &MachineSettings) -> [(&'static str, bool); 6] {
    let MachineSettings { name: _, shifts, merge_gap, micro_stop, horizon, silent_after, usage_rollover, aliases: _ } =
        entry;
    [
        ("shifts", shifts.is_some()),
        ("merge_gap", merge_gap.is_some()),
        ("micro_stop", micro_stop.is_some()),
        ("horizon", horizon.is_some()),
        ("silent_after", silent_after.is_some()),
        ("usage_rollover", usage_rollover.is_some()),
    ]
}

/// An entry that is `None` takes no part. `covers_name` compares the last of the names.
fn shadowed<'a, const N: usize>(
    table: &'static str,
    key: Option<&'static str>,
    entries: impl Iterator<Item = Option<[&'a str; N]>>,
    covers_name: fn(&str, &str) -> bool,
) -> Vec<ShadowedEntry> {
    let entries: Vec<_> = entries.enumerate().filter_map(|(position, names)| Some((position, names?))).collect();
    let shadowed_entry = |(at, (position, names)): (usize, &(usize, [&str; N]))| {
        let (earlier_position, earlier) = entries[..at].iter().find(|(_, earlier)| {
            covers_name(earlier[N - 1], names[N - 1]) && (0..N - 1).all(|part| covers(earlier[part], names[part]))
        })?;
        let (position, earlier_position) = (*position, *earlier_position);
        Some(ShadowedEntry {
            table,
            position,
            earlier_position,
            names: names.join("/"),
            earlier_names: earlier.join("/"),
            key,
        })
    };
    entries.iter().enumerate().filter_map(shadowed_entry).collect()
}
