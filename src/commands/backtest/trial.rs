//! Plays each machine again, with priors from the others, and notes what it forecast on the way.

use std::collections::BTreeMap;

use rayon::prelude::*;
use serde::Serialize;
use wearline_config::Settings;
use wearline_models::wear::{Key, Priors};
use wearline_processor::{Machine, Outputs, Plant};
use wearline_schemas::{ParameterProjection, Projection, Span, Time};

use super::score::median;
use crate::history::History;
use crate::learning::{Lesson, Lessons};
use crate::{Failure, terminal};

/// A finished life, with what was forecast during it.
#[derive(Serialize)]
pub(super) struct JudgedLife {
    pub machine: String,
    pub element: String,
    pub parameter: String,
    pub start: Time,
    pub end: Time,
    pub forecasts: Vec<Forecasts>,
}

/// What each method said at one share of a life.
#[derive(Serialize)]
pub(super) struct Forecasts {
    pub share: f64,
    pub time: Time,
    pub with_priors: Forecast,
    pub no_priors: Forecast,
    pub mean_speed: Forecast,
    pub power_law: Forecast,
    pub fixed_age: Forecast,
}

#[derive(Clone, Copy, Default, Serialize)]
pub(super) struct Forecast {
    pub due: Option<Time>,
    pub earliest: Option<Time>,
    pub latest: Option<Time>,
}

impl Forecast {
    fn on(due: Option<Time>) -> Forecast {
        Forecast { due, ..Forecast::default() }
    }

    fn of(figures: Option<&ParameterProjection>) -> Forecast {
        figures.map_or_else(Forecast::default, |each| Forecast {
            due: each.due,
            earliest: each.earliest,
            latest: each.latest,
        })
    }
}

impl JudgedLife {
    pub(super) fn hours(&self) -> f64 {
        (self.end - self.start).hours()
    }

    fn figures_in<'a>(&self, projection: &'a Projection) -> Option<&'a ParameterProjection> {
        let element = projection.elements.iter().find(|element| element.element == self.element)?;
        element.parameters.iter().find(|figures| figures.parameter == self.parameter)
    }
}

pub(super) struct Trial<'a> {
    pub history: &'a History,
    pub settings: &'a Settings,
    pub lessons: &'a Lessons,
    pub shares: &'a [f64],
}

impl<'a> Trial<'a> {
    /// The finished lives of each fleet, in the order of their machines.
    pub(super) fn run(&self, folds: usize) -> Result<BTreeMap<&'a Key, Vec<JudgedLife>>, Failure> {
        let folds = folds.min(self.history.machines().len());
        let bar = terminal::progress("forecasting", folds as u64);
        let run_fold = |fold| self.fold(|machine| machine % folds == fold).inspect(|_| bar.inc(1));
        let results: Vec<_> = (0..folds).into_par_iter().map(run_fold).collect::<Result<_, _>>()?;
        let mut fleets = BTreeMap::<&Key, Vec<JudgedLife>>::new();
        for (key, life) in results.into_iter().flatten() {
            fleets.entry(key).or_default().push(life);
        }
        fleets.values_mut().for_each(|lives| lives.sort_by(|a, b| a.machine.cmp(&b.machine)));
        Ok(fleets)
    }

    fn fold(&self, is_left_out: impl Fn(usize) -> bool) -> Result<Vec<(&'a Key, JudgedLife)>, Failure> {
        let weights = self.lessons.weights(|machine| !is_left_out(machine));
        let mut machines = BTreeMap::<usize, Vec<(&Key, JudgedLife)>>::new();
        for (key, lessons) in &self.lessons.0 {
            let end_of =
                |lesson: &Lesson| lesson.outcome(weights.index(key))?.finished_at.filter(|end| *end > lesson.start);
            let others = lessons.iter().filter(|lesson| !is_left_out(lesson.machine));
            let usual_hours = median(others.filter_map(|lesson| Some((end_of(lesson)? - lesson.start).hours())));
            for lesson in lessons.iter().filter(|lesson| is_left_out(lesson.machine)) {
                let life = end_of(lesson).map(|end| (key, self.unforecast(lesson, end, usual_hours)));
                machines.entry(lesson.machine).or_default().extend(life);
            }
        }
        machines.retain(|_, lives| !lives.is_empty());
        if machines.is_empty() {
            return Ok(Vec::new());
        }
        let priors = self.lessons.with_fleets(weights.clone(), |machine| !is_left_out(machine));
        let plants = [self.plant(priors)?, self.plant(weights)?];
        for (machine, lives) in &mut machines {
            self.play(*machine, &plants, lives)?;
        }
        Ok(machines.into_values().flatten().collect())
    }

    fn plant(&self, priors: Priors) -> Result<Plant, Failure> {
        let settings = self.settings;
        Plant::new(settings.plant_settings(), settings.limits, Some(priors))
            .map_err(|error| settings.refuse(&error).into())
    }

    /// A life with the times of its forecasts, and only that of fixed age made.
    fn unforecast(&self, lesson: &Lesson, end: Time, usual_hours: Option<f64>) -> JudgedLife {
        let at = |&share: &f64| {
            let time = lesson.start + Span::from_hours(share * (end - lesson.start).hours());
            let fixed_age = Forecast::on(usual_hours.map(|hours| lesson.start + Span::from_hours(hours)));
            let none = Forecast::default();
            Forecasts { share, time, with_priors: none, no_priors: none, mean_speed: none, power_law: none, fixed_age }
        };
        JudgedLife {
            machine: self.history.machines()[lesson.machine].clone(),
            element: lesson.element.clone(),
            parameter: lesson.parameter.clone(),
            start: lesson.start,
            end,
            forecasts: self.shares.iter().map(at).collect(),
        }
    }

    /// `plants` are the one with priors and the one without.
    fn play(&self, machine: usize, plants: &[Plant; 2], lives: &mut [(&Key, JudgedLife)]) -> Result<(), Failure> {
        let mut waiting: Vec<(Time, usize, usize)> = Vec::new();
        for (life, (_, judged)) in lives.iter().enumerate() {
            waiting.extend(judged.forecasts.iter().enumerate().map(|(step, each)| (each.time, life, step)));
        }
        waiting.sort_by(|a, b| b.cmp(a));
        let mut twins = plants.each_ref().map(|plant| (Machine::new(&self.history.machines()[machine], plant), plant));
        let mut outputs = Outputs::default();
        self.history.events(machine, |event| {
            let mut projections = None;
            while let Some((_, life, step)) = waiting.pop_if(|(time, ..)| *time < event.time) {
                let both =
                    projections.get_or_insert_with(|| twins.each_mut().map(|(twin, plant)| twin.projection(plant)));
                let life = &mut lives[life].1;
                let [taught, untaught] = both.each_ref().map(|projection| life.figures_in(projection));
                let forecasts = &mut life.forecasts[step];
                (forecasts.with_priors, forecasts.no_priors) = (Forecast::of(taught), Forecast::of(untaught));
                forecasts.mean_speed = Forecast::on(untaught.and_then(|figures| figures.mean_speed_due));
                forecasts.power_law = Forecast::on(untaught.and_then(|figures| figures.power_law_due));
            }
            for (twin, plant) in twins.iter_mut().filter(|_| !waiting.is_empty()) {
                twin.apply(plant, &event, &mut outputs);
                outputs.items.clear();
            }
        })?;
        Ok(())
    }
}
