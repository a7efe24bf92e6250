//! K-fold cross-validation: replays each machine with priors from the other folds, and records its outputs.

use std::collections::BTreeMap;

use rayon::prelude::*;
use wearline_config::Settings;
use wearline_models::wear::{Key, Priors};
use wearline_processor::{Machine, Outputs, Plant, Recorder};
use wearline_schemas::{Output, Span, Tick, Time};

use super::forecast::{EvaluatedLife, Forecast, ForecastSet};
use super::outcomes::MachineOutcomes;
use super::score::median;
use crate::error::AnalysisError;
use crate::history::History;
use crate::learn::{TrainingSample, TrainingSet, add_lifetimes};
use crate::observer::Observer;
use crate::plan::MaintenanceRecords;

/// The default longest lead time, in horizons. An alert aims at one, and may go by the early end of a wide interval.
const MAX_LEAD_HORIZONS: i64 = 4;

/// The finished lives of each fleet, in the order of their machines.
type FleetLives<'a> = BTreeMap<&'a Key, Vec<EvaluatedLife>>;

pub(super) struct CrossValidation<'a> {
    pub history: &'a History,
    pub settings: &'a Settings,
    pub training_set: &'a TrainingSet,
    pub records: &'a MaintenanceRecords,
    pub shares: &'a [f64],
    pub max_lead: Option<Span>,
    /// The priors for the forecasts in `no_priors`. By default they are only the fold's weights.
    pub baseline: Option<&'a Priors>,
}

/// What the replay of one machine gave.
struct ReplayedMachine<'a> {
    lives: Vec<(&'a Key, EvaluatedLife)>,
    /// `None` if nothing that it sent is watched.
    outcomes: Option<MachineOutcomes>,
}

impl<'a> CrossValidation<'a> {
    pub(super) fn run(
        &self,
        folds: usize,
        observer: &dyn Observer,
    ) -> Result<(FleetLives<'a>, Vec<MachineOutcomes>), AnalysisError> {
        let folds = folds.min(self.history.machines().len());
        let advance = observer.start_stage("forecasting", folds as u64);
        let run_fold = |fold| self.evaluate_fold(|machine| machine % folds == fold).inspect(|_| advance(1));
        let results: Vec<_> = (0..folds).into_par_iter().map(run_fold).collect::<Result<_, _>>()?;
        let (mut fleets, mut machines) = (FleetLives::new(), Vec::new());
        for ReplayedMachine { lives, outcomes } in results.into_iter().flatten() {
            lives.into_iter().for_each(|(key, life)| fleets.entry(key).or_default().push(life));
            machines.extend(outcomes);
        }
        fleets.values_mut().for_each(|lives| lives.sort_by(|a, b| a.machine.cmp(&b.machine)));
        Ok((fleets, machines))
    }

    fn evaluate_fold(&self, is_left_out: impl Fn(usize) -> bool) -> Result<Vec<ReplayedMachine<'a>>, AnalysisError> {
        let is_included = |machine| !is_left_out(machine);
        let weights = self.training_set.learn_weights(is_included);
        let left_out = (0..self.history.machines().len()).filter(|machine| is_left_out(*machine));
        let mut machines: BTreeMap<_, _> = left_out.map(|machine| (machine, Vec::new())).collect();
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
        let mut priors = self.training_set.learn_fleets(weights.clone(), is_included);
        add_lifetimes(&mut priors, self.records, &self.settings.plant_settings().task, is_included);
        let plants = [self.plant(priors)?, self.plant(self.baseline.cloned().unwrap_or(weights))?];
        machines.into_iter().map(|(machine, lives)| self.replay(machine, &plants, lives)).collect()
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

    /// Replays a machine under both plants, one with fleet priors and one without, and fills in the forecasts. The
    /// alerts are those of the first.
    fn replay(
        &self,
        machine: usize,
        plants: &[Plant; 2],
        mut lives: Vec<(&'a Key, EvaluatedLife)>,
    ) -> Result<ReplayedMachine<'a>, AnalysisError> {
        let mut pending: Vec<(Time, usize, usize)> = Vec::new();
        for (life, (_, evaluated)) in lives.iter().enumerate() {
            pending.extend(evaluated.forecasts.iter().enumerate().map(|(step, each)| (each.time, life, step)));
        }
        // Latest first, so that the next one due can be popped.
        pending.sort_by(|a, b| b.cmp(a));
        let name = &self.history.machines()[machine];
        let mut states = plants.each_ref().map(|plant| (Machine::new(name, plant), plant));
        let (mut outputs, mut unused) = (Outputs::default(), Outputs::default());
        let mut alerts = Vec::new();
        let alert = |output| if let Output::Alert(alert) = output { Some(alert) } else { None };
        let mut recorder = Recorder::new(name, &plants[1]);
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
            states[0].0.apply(&plants[0], &event, &mut outputs);
            alerts.extend(outputs.items.drain(..).filter_map(alert));
            if !pending.is_empty() {
                states[1].0.apply(&plants[1], &event, &mut unused);
                unused.items.clear();
            }
            recorder.apply(&plants[1], &event);
        })?;
        let [(mut state, plant), _] = states;
        // Closes the last window.
        state.tick(plant, &Tick { machine: name.clone(), after: state.newest(), quiet: Span::ZERO }, &mut outputs);
        let outcomes = state.has_projection().then(|| {
            alerts.extend(outputs.items.into_iter().filter_map(alert));
            let horizons = plant.settings().horizon_of(name).micros().saturating_mul(MAX_LEAD_HORIZONS);
            let max_lead = self.max_lead.unwrap_or(Span::from_micros(horizons));
            MachineOutcomes::new(alerts, &recorder.finish(&plants[1]), plant.settings(), max_lead)
        });
        Ok(ReplayedMachine { lives, outcomes })
    }
}
