//! K-fold cross-validation: replays each machine with priors from the other folds, and records its forecasts.

use std::collections::BTreeMap;

use rayon::prelude::*;
use wearline_config::Settings;
use wearline_models::wear::{Key, Priors};
use wearline_processor::{Machine, Outputs, Plant};
use wearline_schemas::{Span, Time};

use super::forecast::{EvaluatedLife, Forecast, ForecastSet};
use super::score::median;
use crate::error::AnalysisError;
use crate::history::History;
use crate::learn::{TrainingSample, TrainingSet};
use crate::observer::Observer;

pub(super) struct CrossValidation<'a> {
    pub history: &'a History,
    pub settings: &'a Settings,
    pub training_set: &'a TrainingSet,
    pub shares: &'a [f64],
}

impl<'a> CrossValidation<'a> {
    /// The finished lives of each fleet, in the order of their machines.
    pub(super) fn run(
        &self,
        folds: usize,
        observer: &dyn Observer,
    ) -> Result<BTreeMap<&'a Key, Vec<EvaluatedLife>>, AnalysisError> {
        let folds = folds.min(self.history.machines().len());
        let advance = observer.start_stage("forecasting", folds as u64);
        let run_fold = |fold| self.evaluate_fold(|machine| machine % folds == fold).inspect(|_| advance(1));
        let results: Vec<_> = (0..folds).into_par_iter().map(run_fold).collect::<Result<_, _>>()?;
        let mut fleets = BTreeMap::<&Key, Vec<EvaluatedLife>>::new();
        for (key, life) in results.into_iter().flatten() {
            fleets.entry(key).or_default().push(life);
        }
        fleets.values_mut().for_each(|lives| lives.sort_by(|a, b| a.machine.cmp(&b.machine)));
        Ok(fleets)
    }

    fn evaluate_fold(
        &self,
        is_left_out: impl Fn(usize) -> bool,
    ) -> Result<Vec<(&'a Key, EvaluatedLife)>, AnalysisError> {
        let weights = self.training_set.learn_weights(|machine| !is_left_out(machine));
        let mut machines = BTreeMap::<usize, Vec<(&Key, EvaluatedLife)>>::new();
        for (key, samples) in &self.training_set.fleets {
            let end_of = |sample: &TrainingSample| {
                sample.measure(weights.index(key))?.finished_at.filter(|end| *end > sample.start)
            };
            let others = samples.iter().filter(|sample| !is_left_out(sample.machine));
            let median_hours = median(others.filter_map(|sample| Some((end_of(sample)? - sample.start).hours())));
            for sample in samples.iter().filter(|sample| is_left_out(sample.machine)) {
                let life = end_of(sample).map(|end| (key, self.schedule_forecasts(sample, end, median_hours)));
                machines.entry(sample.machine).or_default().extend(life);
            }
        }
        machines.retain(|_, lives| !lives.is_empty());
        if machines.is_empty() {
            return Ok(Vec::new());
        }
        let priors = self.training_set.learn_fleets(weights.clone(), |machine| !is_left_out(machine));
        let plants = [self.plant(priors)?, self.plant(weights)?];
        for (machine, lives) in &mut machines {
            self.record_forecasts(*machine, &plants, lives)?;
        }
        Ok(machines.into_values().flatten().collect())
    }

    fn plant(&self, priors: Priors) -> Result<Plant, AnalysisError> {
        let settings = self.settings;
        Plant::new(settings.plant_settings(), settings.limits, Some(priors))
            .map_err(|error| settings.locate_error(&error).into())
    }

    /// A life with the times of its forecasts. Only the fixed-age forecast is filled in, since it needs no replay.
    fn schedule_forecasts(&self, sample: &TrainingSample, end: Time, median_hours: Option<f64>) -> EvaluatedLife {
        let at = |&share: &f64| {
            let time = sample.start + Span::from_hours(share * (end - sample.start).hours());
            let fixed_age =
                Forecast::without_interval(median_hours.map(|hours| sample.start + Span::from_hours(hours)));
            let none = Forecast::default();
            ForecastSet {
                share,
                time,
                with_priors: none,
                no_priors: none,
                mean_speed: none,
                power_law: none,
                fixed_age,
            }
        };
        EvaluatedLife {
            machine: self.history.machines()[sample.machine].clone(),
            element: sample.element.clone(),
            parameter: sample.parameter.clone(),
            start: sample.start,
            end,
            forecasts: self.shares.iter().map(at).collect(),
        }
    }

    /// Replays a machine under both plants, one with fleet priors and one without, and fills in the forecasts.
    fn record_forecasts(
        &self,
        machine: usize,
        plants: &[Plant; 2],
        lives: &mut [(&Key, EvaluatedLife)],
    ) -> Result<(), AnalysisError> {
        let mut pending: Vec<(Time, usize, usize)> = Vec::new();
        for (life, (_, evaluated)) in lives.iter().enumerate() {
            pending.extend(evaluated.forecasts.iter().enumerate().map(|(step, each)| (each.time, life, step)));
        }
        // Latest first, so that the next one due can be popped.
        pending.sort_by(|a, b| b.cmp(a));
        let mut states = plants.each_ref().map(|plant| (Machine::new(&self.history.machines()[machine], plant), plant));
        let mut outputs = Outputs::default();
        self.history.for_each_event(machine, |event| {
            let mut projections = None;
            while let Some((_, life, step)) = pending.pop_if(|(time, ..)| *time < event.time) {
                let both =
                    projections.get_or_insert_with(|| states.each_mut().map(|(state, plant)| state.projection(plant)));
                let life = &mut lives[life].1;
                let [with_priors, no_priors] = both.each_ref().map(|projection| life.parameter_in(projection));
                let forecasts = &mut life.forecasts[step];
                (forecasts.with_priors, forecasts.no_priors) =
                    (Forecast::from_projection(with_priors), Forecast::from_projection(no_priors));
                forecasts.mean_speed =
                    Forecast::without_interval(no_priors.and_then(|parameter| parameter.mean_speed_due));
                forecasts.power_law =
                    Forecast::without_interval(no_priors.and_then(|parameter| parameter.power_law_due));
            }
            for (state, plant) in states.iter_mut().filter(|_| !pending.is_empty()) {
                state.apply(plant, &event, &mut outputs);
                outputs.items.clear();
            }
        })?;
        Ok(())
    }
}
