//! Writes the priors file, and checks that priors still match the settings.

use std::fs::{self, File};
use std::io::{self, Write};
use std::path::Path;

use anyhow::Context as _;
use serde_json::json;
use wearline_models::wear::{Key, Priors};
use wearline_schemas::plant::PlantSettings;

/// Names a `[[parameter]]` or `[[index]]` entry for people, like `press-* / ram / play`.
pub fn entry_label(key: &Key) -> String {
    format!("{} / {} / {}", key.machine, key.element, key.name)
}

/// For each `[[parameter]]` and `[[index]]`, the settings that affect the scale of wear and the length of a life.
/// The text is stored in the priors file and compared later, so its format must not change.
fn fingerprints(settings: &PlantSettings) -> Vec<(Key, String)> {
    let key = |machine: &str, element: &str, name: &str| Key {
        machine: machine.to_owned(),
        element: element.to_owned(),
        name: name.to_owned(),
    };
    let without_quotes = |text: String| text.replace('"', "");
    let conditions =
        |names: &[String]| if names.is_empty() { String::new() } else { format!(", conditions {}", json!(names)) };
    let parameters = settings.parameter.iter().map(|entry| {
        let (nominal, level) = (json!(entry.nominal), json!(entry.maintain_at.or(entry.limit)));
        let text = format!("nominal {nominal}, maintain_at {level}, clock {}", json!(entry.clock));
        (key(&entry.machine, &entry.element, &entry.name), without_quotes(text + &conditions(&entry.conditions)))
    });
    let indexes = settings.index.iter().map(|entry| {
        let weights = entry.weights.as_ref().map_or(json!("learned"), |weights| json!(weights));
        let (parameters, level, clock) = (json!(entry.parameters), entry.maintain_at, json!(entry.clock));
        let text = format!("parameters {parameters}, weights {weights}, maintain_at {level}, clock {clock}");
        (key(&entry.machine, &entry.element, &entry.name), without_quotes(text + &conditions(&entry.conditions)))
    });
    parameters.chain(indexes).collect()
}

/// Writes `priors` as JSON, each with a fingerprint of the settings that it was learned under.
pub fn write_priors(path: &Path, priors: Priors, settings: &PlantSettings) -> anyhow::Result<()> {
    fs::write(path, priors_text(priors, settings)?).with_context(|| format!("cannot write {}", path.display()))
}

/// What [`write_priors`] writes.
pub fn priors_text(mut priors: Priors, settings: &PlantSettings) -> anyhow::Result<String> {
    // Of two entries with one key, the first applies.
    for (key, fingerprint) in fingerprints(settings).into_iter().rev() {
        priors.set_learned_for(&key, fingerprint);
    }
    Ok(with_numbers_in_rows(&serde_json::to_string_pretty(&priors)?))
}

/// Replaces a file so that a reader, or a crash, finds either the old or the new one. Writers must take turns.
pub fn write_atomically(path: &Path, bytes: &[u8]) -> anyhow::Result<()> {
    let write = || -> io::Result<()> {
        // A symbolic link stays one.
        let path = path.canonicalize().unwrap_or_else(|_| path.to_owned());
        let temporary = path.with_added_extension("new");
        let mut file = File::create(&temporary)?;
        file.write_all(bytes)?;
        file.sync_all()?;
        fs::rename(&temporary, &path)?;
        File::open(path.parent().filter(|folder| *folder != "").unwrap_or(Path::new(".")))?.sync_all()
    };
    write().with_context(|| format!("cannot write {}", path.display()))
}

/// Drops, with a warning, the priors that were learned under other settings: they would give wrong dates.
pub(crate) fn usable_priors(mut priors: Priors, settings: &PlantSettings) -> Priors {
    let fingerprints = fingerprints(settings);
    priors.retain(|key, learned_for| {
        let problem = match (fingerprints.iter().find(|(entry, _)| entry == key), learned_for) {
            (None, _) => "no [[parameter]] or [[index]] has that machine, element and name".to_owned(),
            (Some((_, now)), Some(then)) if now != then => {
                format!("they were learned for {then}, and it now has {now}")
            }
            _ => return true,
        };
        let message = format!("the priors of {} are not used: {problem}. Run `wearline learn` again", entry_label(key));
        tracing::warn!("{}", wearline_common::printable(&message));
        false
    });
    priors
}

/// Puts each list of numbers in indented JSON on one line.
fn with_numbers_in_rows(json: &str) -> String {
    let (mut text, mut follows_number) = (String::new(), false);
    for line in json.lines() {
        let is_number = line.trim_start().starts_with(|first: char| first == '-' || first.is_ascii_digit());
        match (follows_number, is_number) {
            (true, true) => text.extend([" ", line.trim_start()]),
            (true, false) | (false, true) => text.push_str(line.trim_start()),
            (false, false) => text.extend([if text.is_empty() { "" } else { "\n" }, line]),
        }
        follows_number = is_number;
    }
    text + "\n"
}
