//! One run: reads the archive, reviews the priors, and writes those that are adopted.

use std::collections::BTreeSet;
use std::io::ErrorKind;
use std::path::Path;

use anyhow::{Context as _, bail};
use wearline_analysis::HistoryBuilder;
use wearline_analysis::backtest::{Decision, review};
use wearline_config::Settings;
use wearline_config::priors::{priors_text, write_atomically};
use wearline_processor::Plant;
use wearline_schemas::plant::{PlantSettings, matches};
use wearline_sink::archive::Archive;

/// The most machines that are read for one pattern of the settings. More would add memory, and little accuracy.
const MAX_MACHINES: usize = 500;

pub(super) struct Outcome {
    pub has_adopted: bool,
    pub message: String,
}

pub(super) fn run(archive: &Archive, settings: &Settings, path: &Path) -> anyhow::Result<Outcome> {
    let previous = read_if_present(path)?;
    let in_use = settings.read_priors()?.unwrap_or_default();
    let plant = Plant::new(settings.plant_settings(), settings.limits, None)?;
    let archived = archive.machines()?;
    let names = archived.iter().map(|name| plant.present_name(name)).collect();
    let mut builder = HistoryBuilder::new(&plant, usize::MAX)?;
    builder.add_archived(archive, &sample(&names, plant.settings()))?;
    let review = review(&builder.finish()?, settings, &in_use)?;

    let has_adopted = review.priors.is_some();
    if let Some(priors) = review.priors {
        if read_if_present(path)? != previous {
            bail!("{} was changed while Wearline was learning", path.display());
        }
        if let Some(previous) = previous {
            write_atomically(&path.with_added_extension("previous"), &previous)?;
        }
        write_atomically(path, priors_text(priors, plant.settings())?.as_bytes())?;
    }
    Ok(Outcome { has_adopted, message: message(review.decisions) })
}

fn read_if_present(path: &Path) -> anyhow::Result<Option<Vec<u8>>> {
    match std::fs::read(path) {
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(None),
        read => read.map(Some).with_context(|| format!("cannot read {}", path.display())),
    }
}

/// Machines spread evenly over each fleet, and over the whole plant.
fn sample<'a>(names: &BTreeSet<&'a str>, plant: &PlantSettings) -> Vec<&'a str> {
    let patterns = plant.parameter.iter().map(|entry| entry.machine.as_str());
    let patterns = patterns.chain(plant.index.iter().map(|entry| entry.machine.as_str()));
    let patterns = patterns.chain(plant.task.iter().map(|task| task.machine.as_str())).chain(["*"]);
    let mut chosen = BTreeSet::new();
    for pattern in patterns.collect::<BTreeSet<_>>() {
        let fleet: Vec<_> = names.iter().copied().filter(|name| matches(pattern, name)).collect();
        let count = fleet.len().min(MAX_MACHINES);
        chosen.extend((0..count).map(|at| fleet[at * fleet.len() / count]));
    }
    chosen.into_iter().collect()
}

/// A notice may be cut short, so the adopted parts come first.
fn message(mut decisions: Vec<Decision>) -> String {
    if decisions.is_empty() {
        return "nothing could be learned from the archive yet: it holds no life that was seen from new to its end"
            .into();
    }
    decisions.sort_by_key(|decision| !decision.is_adopted);
    let adopted = decisions.iter().filter(|decision| decision.is_adopted).count();
    let line = |Decision { subject, is_adopted, reason }: &Decision| {
        format!(" {} {subject}: {reason}.", if *is_adopted { "Adopted for" } else { "Not adopted for" })
    };
    let lines: String = decisions.iter().map(line).collect();
    format!("priors were learned from the archive, and {adopted} of {} adopted.{lines}", decisions.len())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_large_plant_is_sampled_and_a_small_fleet_is_read_whole() {
        let settings =
            Settings::from_text(Path::new("plant.toml"), "[[parameter]]\nmachine = 'kiln-*'\nname = 'gap'\nlimit = 1");
        let names: Vec<_> = (0..5_000).map(|at| format!("{}-{at}", if at < 7 { "kiln" } else { "pump" })).collect();
        let chosen = sample(&names.iter().map(String::as_str).collect(), &settings.unwrap().plant_settings());
        assert_eq!(
            (chosen.iter().filter(|name| name.starts_with("kiln")).count(), chosen.len()),
            (7, MAX_MACHINES + 6)
        );
    }
}
