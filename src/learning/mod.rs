//! The lives in a history, and the priors that any part of them teaches.

mod lesson;

use std::collections::BTreeMap;
use std::io;
use std::path::PathBuf;

use anyhow::anyhow;
use rayon::prelude::*;
use wearline_config::Settings;
pub(crate) use wearline_config::priors::{title, write_priors};
use wearline_models::wear::{Fleet, IndexWeights, Key, Life, Priors};
use wearline_processor::{Plant, Recorder};
use wearline_schemas::SettingError;

use crate::history::History;
use crate::{Failure, terminal};
pub(crate) use lesson::Lesson;

#[derive(clap::Args)]
pub(crate) struct Inputs {
    /// History files or archive folders, as for `replay`
    #[arg(required = true, value_name = "FILE")]
    pub files: Vec<PathBuf>,
    /// The settings that describe the plant and the files. Their `priors` are not read
    #[arg(long, value_name = "FILE")]
    pub config: PathBuf,
}

/// Every life of every fleet, in the order of machines and then of time.
pub(crate) struct Lessons(pub BTreeMap<Key, Vec<Lesson>>);

/// The plant without its priors, which may be the very file that is about to be written.
pub(crate) fn untaught_plant(settings: &Settings) -> Result<Plant, Failure> {
    let plant = settings.plant_settings();
    if plant.parameter.is_empty() && plant.index.is_empty() {
        let problem = "there is no [[parameter]] or [[index]], so no reading is wear; describe at least one";
        return Err(settings.refuse(&SettingError::new("parameter", problem)).into());
    }
    Plant::new(plant, settings.limits, None).map_err(|error| settings.refuse(&error).into())
}

impl Lessons {
    pub(crate) fn gather(history: &History, plant: &Plant) -> Result<Lessons, Failure> {
        let bar = terminal::progress("finding lives", history.machines().len() as u64);
        let of_machine = |(machine, name): (usize, &String)| -> io::Result<Vec<(Key, Lesson)>> {
            let mut recorder = Recorder::new(name, plant);
            history.events(machine, |event| {
                recorder.apply(plant, &event);
            })?;
            bar.inc(1);
            let lives = recorder.finish(plant).lives.into_iter();
            Ok(lives.map(|life| (life.key.clone(), Lesson::new(machine, life, plant.settings()))).collect())
        };
        let machines: Vec<_> = history.machines().par_iter().enumerate().map(of_machine).collect::<io::Result<_>>()?;
        let mut fleets = BTreeMap::<Key, Vec<Lesson>>::new();
        for (key, lesson) in machines.into_iter().flatten() {
            fleets.entry(key).or_default().push(lesson);
        }
        if fleets.is_empty() {
            let cure = "`wearline check --sample FILE` shows the names that a file gives its readings";
            return Err(
                anyhow!("no reading belongs to a [[parameter]] with a level, or to an [[index]]. {cure}").into()
            );
        }
        Ok(Lessons(fleets))
    }

    /// The weights of the indexes alone, from the machines that `teaches` accepts.
    pub(crate) fn weights(&self, teaches: impl Fn(usize) -> bool) -> Priors {
        let mut priors = Priors::default();
        for (key, lessons) in &self.0 {
            let taught = lessons.iter().filter(|lesson| teaches(lesson.machine));
            if let Some(weights) = IndexWeights::learn(&taught.filter_map(Lesson::rows_to_failure).collect::<Vec<_>>())
            {
                priors.set_index(key, weights);
            }
        }
        priors
    }

    /// Adds to the weights the lives of the machines that `teaches` accepts.
    pub(crate) fn with_fleets(&self, mut priors: Priors, teaches: impl Fn(usize) -> bool) -> Priors {
        for (key, lessons) in &self.0 {
            let taught = lessons.iter().filter(|lesson| teaches(lesson.machine));
            let lives: Vec<Life> = taught.filter_map(|lesson| Some(lesson.outcome(priors.index(key))?.life)).collect();
            if let Some(fleet) = Fleet::learn(&lives) {
                priors.set_fleet(key, fleet);
            }
        }
        priors
    }
}
