//! Divides new settings into what a running service can take, and what waits for a restart.

use anyhow::anyhow;
use wearline_config::{Settings, WrittenTable};

/// No key of these can change in a running service.
const FIXED_TABLES: [&str; 3] = ["kafka", "schema_registry", "archive"];

pub(super) struct ReloadPlan {
    /// The new settings, with the running values of `http.listen` and `limits.payload_bytes`.
    pub settings: Settings,
    /// For each running source, the index of the new source whose mappings it takes. With `None`, it keeps its own.
    pub mappings_from: Vec<Option<usize>>,
    /// What differs from the start, and cannot be applied.
    waiting: Vec<String>,
}

impl ReloadPlan {
    pub(super) fn new(at_start: &Settings, mut settings: Settings) -> anyhow::Result<ReloadPlan> {
        let single_keys = [
            ("data_dir", settings.data_dir() != at_start.data_dir()),
            ("http.listen", settings.http.listen != at_start.http.listen),
            ("limits.payload_bytes", settings.limits.payload_bytes != at_start.limits.payload_bytes),
        ];
        (settings.http.listen, settings.limits.payload_bytes) = (at_start.http.listen, at_start.limits.payload_bytes);
        // The file may have dropped the token together with an address that needed one.
        settings.http.check().map_err(|error| {
            anyhow!("until a restart, Wearline listens on {}, where {}", at_start.http.listen, error.within("http"))
        })?;

        let written = [at_start.written()?, settings.written()?];
        let [old, new] = written.each_ref().map(|root| root.filtered(|key| FIXED_TABLES.contains(&key)));
        let keys = single_keys.into_iter().filter(|(_, differs)| *differs).map(|(key, _)| key.to_owned());
        let waiting = keys.chain(old.changed_keys(&new)).map(|key| format!("`{key}`")).collect();
        let mut plan = ReloadPlan { settings, mappings_from: Vec::new(), waiting };
        let connections = |root: WrittenTable| -> Vec<_> {
            root.entries("source").iter().map(|source| source.filtered(|key| key != "mapping")).collect()
        };
        let [old, new] = written.map(connections);
        plan.add_sources(at_start, &old, &new);
        Ok(plan)
    }

    /// `old` and `new` are the sources' tables without their mappings.
    fn add_sources(&mut self, at_start: &Settings, old: &[WrittenTable], new: &[WrittenTable]) {
        let (running, wanted) = (&at_start.source, &self.settings.source);
        let mut successors = vec![None; old.len()];
        // A default name only tells a source's position, so it means little once sources have come or gone.
        let has_same_name = |at: usize, to: usize| {
            running[at].name() == wanted[to].name() && (old[at].has("name") || old.len() == new.len())
        };
        let tests: [&dyn Fn(usize, usize) -> bool; 2] = [&|at, to| old[at] == new[to], &has_same_name];
        for is_same in tests {
            for at in 0..old.len() {
                let found = (0..new.len()).find(|to| !successors.contains(&Some(*to)) && is_same(at, *to));
                successors[at] = successors[at].or(found);
            }
        }

        for (at, (source, successor)) in running.iter().zip(&successors).enumerate() {
            let Some(to) = *successor else {
                self.waiting.push(format!("the removal of the source {}", source.name()));
                self.mappings_from.push(None);
                continue;
            };
            let mut keys = old[at].changed_keys(&new[to]);
            // Mappings that are written for other topics would pass over what still arrives on these.
            let fits = source.kind() == wanted[to].kind()
                && source.topics().iter().all(|topic| wanted[to].topics().contains(topic));
            if !fits && source.mapping != wanted[to].mapping {
                keys.push("mapping".to_owned());
            }
            self.waiting.extend(keys.iter().map(|key| format!("`source[{to}].{key}`")));
            self.mappings_from.push(fits.then_some(to));
        }
        let added = (0..new.len()).filter(|to| !successors.contains(&Some(*to)));
        self.waiting.extend(added.map(|to| format!("the new `source[{to}]`")));
    }

    /// `None` if everything can be applied.
    pub(super) fn restart_message(&self) -> Option<String> {
        let waiting = Some(self.waiting.join(", ")).filter(|waiting| !waiting.is_empty())?;
        Some(format!("these changes of the settings take effect only when you restart Wearline: {waiting}"))
    }
}

#[cfg(test)]
mod tests {
    use std::path::Path;

    use super::*;

    fn plan(old: &str, new: &str) -> anyhow::Result<ReloadPlan> {
        let [old, new] = [old, new].map(|text| Settings::from_text(Path::new("plant.toml"), text).unwrap());
        ReloadPlan::new(&old, new)
    }

    /// Each word is a source: its host, its topics, and the element of its mapping, with `/` between them.
    fn sources(text: &str) -> String {
        let table = |word: &str| {
            let [host, topics, element] = word.split('/').collect::<Vec<_>>()[..] else { panic!("{word}") };
            let topics: Vec<_> = topics.chars().map(String::from).collect();
            format!(
                "[[source]]\nurl = 'mqtt://{host}.invalid'\ntopics = {topics:?}\n\
                 [[source.mapping]]\nmachine = 'm'\nelement = '{element}'\nparameter = 'p'\nvalue = '{{value}}'\n"
            )
        };
        text.split_whitespace().map(table).collect()
    }

    #[test]
    fn every_key_that_cannot_change_is_named_and_no_other() {
        let old = "[kafka]\nbrokers = 'a:1'\nproperties = { 'sasl.password' = 'old' }";
        let new = "data_dir = 'other'\nwindow = '5m'\narchive.retention = '400d'\n\
                   limits = { payload_bytes = 1000, machines = 5 }\nhttp = { listen = '127.0.0.1:1', token = 't' }\n\
                   [kafka]\nbrokers = 'a:1'\nproperties = { 'sasl.password' = 'new' }";
        let changed = plan(old, new).unwrap();
        assert_eq!(
            changed.waiting.join(" "),
            "`data_dir` `http.listen` `limits.payload_bytes` `archive` `kafka.properties.sasl.password`"
        );
        assert_eq!((changed.settings.limits.payload_bytes, changed.settings.limits.machines), (16 << 20, 5));
        assert_eq!(plan(new, new).unwrap().restart_message(), None);
    }

    #[test]
    fn the_token_stays_while_the_address_that_needs_it_does() {
        let error = plan("http = { listen = '0.0.0.0:1', token = 't' }", "http.listen = '127.0.0.1:1'").err().unwrap();
        assert!(error.to_string().contains("listens on 0.0.0.0:1"), "{error}");
    }

    #[test]
    fn mappings_go_to_the_source_that_they_are_written_for() {
        for (old, new, mappings_from, waiting) in [
            ("a/t/x", "a/t/y", &[Some(0)][..], ""),
            ("a/t/x b/t/y", "b/t/z a/t/x", &[Some(1), Some(0)], ""),
            ("a/t/x", "b/t/y a/t/x", &[Some(1)], "the new `source[0]`"),
            ("a/t/x b/t/y", "b/t/y", &[None, Some(0)], "the removal of the source mqtt"),
            ("a/t/x", "b/t/y", &[Some(0)], "`source[0].url`"),
            ("a/t/x", "a/tu/y", &[Some(0)], "`source[0].topics`"),
            ("a/t/x", "a/u/y", &[None], "`source[0].topics` `source[0].mapping`"),
        ] {
            let plan = plan(&sources(old), &sources(new)).unwrap();
            assert_eq!((&plan.mappings_from[..], &*plan.waiting.join(" ")), (mappings_from, waiting), "{old} > {new}");
        }
    }
}
