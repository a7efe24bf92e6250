//! The lives in a history, and the priors that can be learned from any subset of its machines.

use std::collections::BTreeMap;
use std::io;

use rayon::prelude::*;
use wearline_config::Settings;
use wearline_models::wear::{Fleet, IndexWeights, Key, Priors};
use wearline_processor::Plant;
use wearline_schemas::SettingError;

use super::sample::TrainingSample;
use crate::error::{AnalysisError, insufficient_data};
use crate::history::History;
use crate::observer::{Observer, report_notices};
use crate::plan::records::{MaintenanceRecords, downsample, record};

pub(crate) struct TrainingSet {
    /// The lives of each settings entry, in the order of machines and then of time.
    pub fleets: BTreeMap<Key, Vec<TrainingSample>>,
    /// Only the responses to load. They come from all machines, since they use no life's end.
    loads: Priors,
}

/// The priors in the settings are not read: they may be the file that is about to be written.
fn plant_with(settings: &Settings, loads: Option<Priors>) -> Result<Plant, AnalysisError> {
    Plant::new(settings.plant_settings(), settings.limits, loads).map_err(|error| settings.locate_error(&error).into())
}

pub(super) fn require_wear_entries(settings: &Settings) -> Result<(), AnalysisError> {
    let plant = settings.plant_settings();
    if plant.parameter.is_empty() && plant.index.is_empty() {
        let problem = "there is no [[parameter]] or [[index]], so no reading is wear; describe at least one";
        return Err(settings.locate_error(&SettingError::new("parameter", problem)).into());
    }
    Ok(())
}

impl TrainingSet {
    /// The set, which may be empty, and the log of failures and work from the same pass over the history.
    pub(crate) fn with_records(
        history: &History,
        settings: &Settings,
        observer: &dyn Observer,
    ) -> Result<(TrainingSet, MaintenanceRecords), AnalysisError> {
        let loads = super::loads::learn(history, &plant_with(settings, None)?, observer)?;
        let plant = &plant_with(settings, Some(loads.clone()))?;
        let advance = observer.start_stage("finding lives", history.machines().len() as u64);
        let of_machine = |machine: usize| {
            let (mut notices, mut samples) = (Vec::new(), Vec::new());
            let (mut recording, secondary_failures) = record(history, machine, plant, &mut notices)?;
            advance(1);
            for life in &mut recording.lives {
                samples.push((life.key.clone(), TrainingSample::new(machine, life.clone(), plant.settings())));
                downsample(life);
            }
            Ok(((samples, notices), (recording, secondary_failures)))
        };
        let ((machines, notices), (recordings, secondary_failures)): ((Vec<_>, Vec<_>), _) =
            (0..history.machines().len()).into_par_iter().map(of_machine).collect::<io::Result<_>>()?;
        drop(advance);
        report_notices(observer, history.machines().iter().zip(notices));
        let mut fleets = BTreeMap::<Key, Vec<TrainingSample>>::new();
        for (key, sample) in machines.into_iter().flatten() {
            fleets.entry(key).or_default().push(sample);
        }
        Ok((TrainingSet { fleets, loads }, MaintenanceRecords::of(recordings, secondary_failures)))
    }

    pub(super) fn has_loads(&self) -> bool {
        !self.loads.loads().is_empty()
    }

    pub(super) fn require_lives(&self) -> Result<(), AnalysisError> {
        if self.fleets.is_empty() {
            return Err(insufficient_data(
                "no reading belongs to a [[parameter]] with a level, or to an [[index]]. \
                 `wearline check --sample FILE` shows the names that a file gives its readings",
            ));
        }
        Ok(())
    }

    /// Priors that hold only the responses to load, and the weights of indexes as learned from the machines
    /// that `is_included` accepts.
    pub(crate) fn learn_weights(&self, is_included: impl Fn(usize) -> bool) -> Priors {
        let mut priors = self.loads.clone();
        for (key, samples) in &self.fleets {
            let included = samples.iter().filter(|sample| is_included(sample.machine));
            let failed_lives: Vec<_> = included.filter_map(TrainingSample::rows_to_failure).collect();
            if let Some(weights) = IndexWeights::learn(&failed_lives) {
                priors.set_index(key, weights);
            }
        }
        priors
    }

    /// Adds fleet models to the result of `learn_weights`, learned from the machines that `is_included` accepts.
    pub(crate) fn learn_fleets(&self, mut priors: Priors, is_included: impl Fn(usize) -> bool) -> Priors {
        for (key, samples) in &self.fleets {
            let included = samples.iter().filter(|sample| is_included(sample.machine));
            let lives: Vec<_> = included.filter_map(|sample| sample.training_life(priors.index(key))).collect();
            if let Some(fleet) = Fleet::learn_calibrated(&lives) {
                priors.set_fleet(key, fleet);
            }
        }
        priors
    }
}
