//! Finds signals that follow another parameter which their `conditions` do not name.

use std::collections::BTreeMap;
use std::io;

use rayon::prelude::*;
use wearline_models::load::LoadResponse;
use wearline_schemas::plant::{PlantSettings, matches};
use wearline_schemas::{Body, Quality, Time};

use crate::history::History;
use crate::observer::Observer;

/// The search is quadratic in a machine's parameters, so it looks at a sample.
const MAX_MACHINES: usize = 12;
const MAX_PARAMETERS: usize = 40;
const MAX_WINDOWS: usize = 1500;
const MIN_WINDOWS: usize = 40;
/// A parameter is named if it explains this share of what the signal's trend and conditions leave.
const EXPLAINED_SHARE: f64 = 0.5;
/// It must leave this share of the trend's variance.
const KEPT_TREND_SHARE: f64 = 0.4;
/// A signal's trend is its mean over this share of the windows on each side.
const TREND_DIVISOR: usize = 16;
/// About this share of the variance about the trend also shows in it.
const LEAK: f64 = 0.3;

/// An element and a parameter.
type SeriesName = (String, String);
/// The sum and the number of the readings in each window.
type Windows = BTreeMap<Time, (f64, f64)>;

/// Warns once for each parameter that several signals, or one, follow on most of the machines that send them.
pub(super) fn warn(history: &History, settings: &PlantSettings, observer: &dyn Observer) -> io::Result<()> {
    let count = history.machines().len();
    let machines: Vec<usize> = (0..count).step_by(count.div_ceil(MAX_MACHINES).max(1)).collect();
    let findings = machines.into_par_iter().map(|machine| search(history, machine, settings));
    let mut causes = BTreeMap::<SeriesName, Vec<Option<String>>>::new();
    for (signal, cause) in findings.collect::<io::Result<Vec<_>>>()?.into_iter().flatten() {
        causes.entry(signal).or_default().push(cause);
    }
    let mut followers = BTreeMap::<(String, String), Vec<String>>::new();
    for ((element, parameter), causes) in causes {
        let found = || causes.iter().flatten();
        let commonest = found().max_by_key(|cause| found().filter(|other| other == cause).count());
        if let Some(cause) = commonest.filter(|_| 2 * found().count() > causes.len()) {
            followers.entry((element, cause.clone())).or_default().push(parameter);
        }
    }
    for ((element, cause), names) in followers {
        observer.warn(&format!(
            "on {element}, {cause} explains most of the short-term movement of {}. If it is an operating condition, \
             such as speed or load, add {cause:?} to `conditions` and learn again. Never add one that changes with \
             wear, which would hide that wear",
            names.join(", ")
        ));
    }
    Ok(())
}

/// For each signal of wear that has enough windows, the undeclared parameter that it follows best, if any.
fn search(
    history: &History,
    machine: usize,
    settings: &PlantSettings,
) -> io::Result<Vec<(SeriesName, Option<String>)>> {
    let series = windows_of(history, machine, settings)?;
    let declared = |name: &SeriesName| conditions_of(settings, &history.machines()[machine], name);
    let mut findings = Vec::new();
    for (signal, windows) in series.iter().filter(|(_, windows)| windows.len() >= MIN_WINDOWS) {
        let Some(names) = declared(signal) else { continue };
        let name_of = |(element, parameter): &SeriesName| {
            if *element == signal.0 { parameter.clone() } else { format!("{element}/{parameter}") }
        };
        let is_declared =
            |other: &SeriesName| names.contains(&name_of(other)) || names.contains(&format!("{}/{}", other.0, other.1));
        let known: Vec<&Windows> =
            series.iter().filter(|(other, _)| is_declared(other)).map(|(_, each)| each).collect();
        let before = unexplained(windows, &known);
        let candidates = series.iter().filter(|(other, _)| declared(other).is_none() && !is_declared(other));
        let left = candidates.map(|(other, each)| (unexplained(windows, &[&known[..], &[each]].concat()), other));
        // Another sign of the same wear explains the trend too, and as a condition it would hide that wear.
        let helps = |left: &Variance| {
            left.fast < (1.0 - EXPLAINED_SHARE) * before.fast && left.slow > KEPT_TREND_SHARE * before.slow
        };
        let best = left.filter(|(left, _)| helps(left)).max_by(|one, other| one.0.slow.total_cmp(&other.0.slow));
        findings.push((signal.clone(), best.map(|(_, other)| name_of(other))));
    }
    Ok(findings)
}

/// The conditions of a parameter that has levels or belongs to an index. `None` for any other.
fn conditions_of<'a>(
    settings: &'a PlantSettings,
    machine: &str,
    (element, parameter): &SeriesName,
) -> Option<&'a [String]> {
    let entry = settings.parameter.iter().find(|entry| entry.describes(machine, element, parameter));
    let entry = entry.filter(|entry| entry.has_levels());
    let indexes = settings.index.iter().filter(|index| {
        matches(&index.machine, machine) && matches(&index.element, element) && index.parameters.contains(parameter)
    });
    let lists = entry.map(|entry| &entry.conditions[..]).into_iter().chain(indexes.map(|index| &index.conditions[..]));
    lists.reduce(|first, next| if first.is_empty() { next } else { first })
}

fn windows_of(
    history: &History,
    machine: usize,
    settings: &PlantSettings,
) -> io::Result<BTreeMap<SeriesName, Windows>> {
    let mut elements = BTreeMap::<String, BTreeMap<String, Windows>>::new();
    let mut count = 0;
    history.for_each_event(machine, |event| {
        let Body::Reading { element, parameter, value, quality: Quality::Good } = event.body else { return };
        if count < MAX_PARAMETERS && !elements.get(element).is_some_and(|each| each.contains_key(parameter)) {
            elements.entry(element.to_owned()).or_default().insert(parameter.to_owned(), Windows::new());
            count += 1;
        }
        let windows = elements.get_mut(element).and_then(|each| each.get_mut(parameter));
        if let Some(windows) = windows.filter(|windows| windows.len() < MAX_WINDOWS) {
            let (sum, readings) = windows.entry(event.time.floor(settings.window)).or_default();
            (*sum, *readings) = (*sum + value, *readings + 1.0);
        }
    })?;
    let named = |(element, parameters): (String, BTreeMap<String, Windows>)| {
        parameters.into_iter().map(move |(parameter, windows)| ((element.clone(), parameter), windows))
    };
    Ok(elements.into_iter().flat_map(named).collect())
}

/// A signal's variance about its trend, and the trend's own.
struct Variance {
    fast: f64,
    slow: f64,
}

/// The variance that a signal keeps once the effect of these conditions is taken out.
fn unexplained(signal: &Windows, conditions: &[&Windows]) -> Variance {
    let row = |(time, (sum, count)): (&Time, &(f64, f64))| {
        let value_of = |windows: &&Windows| windows.range(..=*time).next_back().map(|(_, (sum, count))| sum / count);
        Some((conditions.iter().map(value_of).collect::<Option<Vec<f64>>>()?, sum / count))
    };
    let rows: Vec<(Vec<f64>, f64)> = signal.iter().filter_map(row).collect();
    if rows.len() < MIN_WINDOWS {
        return Variance { fast: f64::NAN, slow: f64::NAN };
    }
    let response = LoadResponse::of_fleet([&rows[..]]).filter(|_| !conditions.is_empty());
    let effect =
        |load: &[f64]| response.as_ref().and_then(|each| each.effect(load, &rows[0].0)).unwrap_or_default().size;
    let values: Vec<f64> = rows.iter().map(|(load, value)| value - effect(load)).collect();
    let side = values.len() / TREND_DIVISOR;
    let mean = |part: &[f64]| part.iter().sum::<f64>() / part.len() as f64;
    let trend: Vec<f64> = values.windows(2 * side + 1).map(mean).collect();
    let (middle, count) = (mean(&trend), trend.len() as f64);
    let fast = trend.iter().zip(&values[side..]).map(|(trend, value)| (value - trend).powi(2)).sum::<f64>() / count;
    let slow = trend.iter().map(|trend| (trend - middle).powi(2)).sum::<f64>() / count;
    // A load that changes at random leaves some of its own variance in the trend.
    Variance { fast, slow: (slow - LEAK * fast).max(0.0) + f64::MIN_POSITIVE }
}
