//! Shows an element's windows to its watches, each beside its partner's. Every function takes one element's series.

use std::ops::Range;

use jiff::tz::TimeZone;
use wearline_models::anomaly::Finding;

use super::SignalWatch;
use crate::context::MachineContext;
use crate::series::Series;

/// Learns the newest windows of the `chosen` series, if they are new. Returns whether the alert may have to change.
pub(crate) fn observe(series: &mut [Series], chosen: Range<usize>, context: &MachineContext, zone: &TimeZone) -> bool {
    let mut has_changed = false;
    for Series { tracker, watch, .. } in &mut series[chosen.clone()] {
        let Some(tracker) = tracker.as_deref().filter(|tracker| tracker.spec.settings.anomaly) else { continue };
        let watch = watch.get_or_insert_with(|| Box::new(SignalWatch::new(tracker.chart_since, context.window)));
        if watch.is_behind(tracker) {
            // A preview may have raised an alert that the whole window does not bear out.
            has_changed |= matches!(watch.monitor.finding(), Finding::Suspect(_));
            watch.prepare(tracker, context, zone);
        }
    }
    for at in chosen {
        let Some(mut watch) = series[at].watch.take_if(|watch| watch.is_prepared) else { continue };
        let was_anomalous = watch.is_anomalous();
        judge(&mut watch, at, series);
        has_changed |= watch.is_anomalous() != was_anomalous;
        series[at].watch = Some(watch);
    }
    has_changed
}

/// What is known of one signal, its open window included. `None` if it is not watched, or has had no window.
pub(crate) fn finding(series: &[Series], at: usize, context: &MachineContext, zone: &TimeZone) -> Option<Finding> {
    let (watch, tracker) = series[at].watch.as_deref().zip(series[at].tracker.as_deref())?;
    Some(match watch.monitor.finding() {
        suspect @ Finding::Suspect(_) if watch.is_behind(tracker) => watch
            .observation(tracker, context, zone)
            .and_then(|open| watch.monitor.preview(open, partner_value(watch, series)))
            .map_or(suspect, Finding::Anomalous),
        finding => finding,
    })
}

/// Drops the relations to a signal whose baseline has ended.
pub(crate) fn forget_partner(series: &mut [Series], at: usize) {
    let name = series[at].parameter.clone();
    for watch in series.iter_mut().filter_map(|series| series.watch.as_mut()) {
        if watch.partner.take_if(|partner| *partner == name).is_some() {
            watch.monitor.reset_relation(false);
            watch.search = None;
        }
    }
}

fn judge(watch: &mut SignalWatch, at: usize, series: &[Series]) {
    watch.is_prepared = false;
    let partner = partner_value(watch, series);
    watch.monitor.judge(partner, series[at].tracker.as_ref().map_or(0, |tracker| tracker.spec.settings.baseline));
    let SignalWatch { monitor, search, .. } = watch;
    let Some(value) = monitor.value().filter(|_| series.len() > 1 && monitor.wants_partner()) else {
        return;
    };
    let value_of = |other: usize| series[other].watch.as_ref()?.monitor.value_beside(monitor);
    let better = search.get_or_insert_default().follow((at, series.len()), value, partner, value_of);
    if let Some(better) = better.map(|other| &series[other].parameter).filter(|name| watch.partner() != Some(name)) {
        watch.partner = Some(better.clone());
        watch.monitor.reset_relation(true);
    }
}

fn partner_value(watch: &SignalWatch, series: &[Series]) -> Option<f64> {
    let name = watch.partner()?;
    let at = series.binary_search_by(|series| (*series.parameter).cmp(name)).ok()?;
    series[at].watch.as_ref()?.monitor.value_beside(&watch.monitor)
}
