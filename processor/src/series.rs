//! All the parameters that a machine has sent.

use minicbor::{Decode, Encode};
use wearline_cpu_cache::{prefetch, same_name};
use wearline_schemas::plant::ParameterSettings;
use wearline_schemas::{ParameterProjection, Span, Time};

use crate::anomaly::SignalWatch;
use crate::conditions::ConditionWindows;
use crate::context::MachineContext;
use crate::deduplication::{Fingerprints, TimestampSet};
use crate::name::Name;
use crate::notices::Repetitions;
use crate::plant::IndexSpec;
use crate::plausibility::values::is_implausible;
use crate::wear::{Assessment, DegradationPath, IndexMembers, WearTracker, assess};

/// One parameter of one element.
#[derive(Clone, Debug, Encode, Decode)]
#[cbor(map)]
pub(crate) struct Series {
    #[cbor(n(0), default)]
    pub element: Name,
    #[cbor(n(1), default)]
    pub parameter: Box<str>,
    #[cbor(n(2), default)]
    pub timestamps: TimestampSet,
    /// Only for a parameter that the settings describe, or once did.
    #[n(3)]
    pub tracker: Option<Box<WearTracker>>,
    /// It has had a reading since the alerts were last evaluated.
    #[cbor(n(4), default)]
    pub needs_evaluation: bool,
    #[cbor(n(5), default)]
    pub fingerprints: Fingerprints,
    /// `None` while no reading has an id or shares a time.
    #[n(6)]
    pub repetitions: Option<Box<Repetitions>>,
    /// Only for a parameter that another names in its `conditions`.
    #[n(8)]
    pub as_condition: Option<Box<ConditionWindows>>,
    /// Only for a parameter with `anomaly = true`, from its first finished window on.
    #[n(7)]
    pub watch: Option<Box<SignalWatch>>,
    /// The index of the series whose reading followed this one's last time. It predicts the next lookup.
    #[cbor(skip)]
    successor: u32,
}

impl Series {
    pub(crate) fn new(element: Name, parameter: &str) -> Series {
        Series {
            element,
            parameter: parameter.into(),
            timestamps: TimestampSet::default(),
            tracker: None,
            needs_evaluation: false,
            fingerprints: Fingerprints::default(),
            repetitions: None,
            as_condition: None,
            watch: None,
            successor: 0,
        }
    }

    /// `default` stands for the settings of a parameter that has none.
    pub(crate) fn note_as_condition(&mut self, time: Time, value: f64, default: &ParameterSettings, window: Span) {
        let settings = self.tracker.as_ref().map_or(default, |tracker| &tracker.spec.settings);
        if let Some(windows) = self.as_condition.as_mut().filter(|each| !is_implausible(settings, value, each.last())) {
            windows.add(time, value, window);
        }
    }

    /// Tells the anomaly detector if the reference load has just changed.
    pub(crate) fn pass_on_shift(&mut self) {
        let shift = self.tracker.as_mut().map_or(0.0, |tracker| std::mem::take(&mut tracker.new_shift));
        self.watch.iter_mut().filter(|_| shift != 0.0).for_each(|watch| watch.shift(shift));
    }

    /// Whether the settings have it watched for anomalies.
    pub(crate) fn is_watched(&self) -> bool {
        self.tracker.as_ref().is_some_and(|tracker| tracker.spec.settings.anomaly)
    }

    /// `None` for a parameter that gets no projection.
    pub(crate) fn assessment(&mut self, path: Option<DegradationPath>, context: &MachineContext) -> Option<Assessment> {
        let tracker = self.tracker.as_mut().filter(|tracker| !tracker.spec.is_hidden)?;
        let (life_start, life_inferred) = tracker.life_start();
        let mut assessment = Assessment {
            element: self.element.clone(),
            spec: tracker.spec.clone(),
            path,
            thresholds: None,
            failure_chance: None,
            own_lives: tracker.own_lives(context),
            figures: ParameterProjection {
                parameter: self.parameter.to_string(),
                life_start,
                life_inferred,
                last_good: tracker.last_good(context),
                stale: tracker.fault(context).is_some(),
                ..Default::default()
            },
        };
        match &self.watch {
            Some(watch) => watch.describe(tracker.spec.settings.baseline, &mut assessment.figures),
            None => assessment.figures.learned = tracker.spec.settings.anomaly.then_some(0.0),
        }
        Some(assess(assessment, &mut tracker.fit_cache, &context.clocks))
    }
}

/// Sorted by element and parameter. `[limits] parameters` bounds it.
#[derive(Clone, Debug, Default, Encode, Decode)]
#[cbor(map)]
pub(crate) struct SeriesList {
    #[cbor(n(0), default)]
    pub all: Vec<Series>,
    #[cbor(skip)]
    last_found: usize,
}

impl SeriesList {
    /// The index of a series, or where to insert it. Machines usually send their parameters in a fixed order, so the
    /// predicted series is tried first.
    #[inline]
    pub(crate) fn find(&mut self, element: &str, parameter: &str) -> Result<usize, usize> {
        let guess = self.all.get(self.last_found).map_or(0, |last| last.successor as usize);
        if let Some(series) = self.all.get(guess)
            && same_name(series.parameter.as_bytes(), parameter.as_bytes())
            && same_name(series.element.as_bytes(), element.as_bytes())
        {
            self.last_found = guess;
            self.prefetch_successor();
            return Ok(guess);
        }
        let at = self.search(element, parameter)?;
        if let Some(last) = self.all.get_mut(self.last_found) {
            last.successor = at as u32;
        }
        self.last_found = at;
        Ok(at)
    }

    /// Prefetches what the next reading will probably need, and the series after that.
    #[inline]
    pub(crate) fn prefetch_successor(&self) {
        let successor = |series: &Series| self.all.get(series.successor as usize);
        let Some(next) = self.all.get(self.last_found).and_then(successor) else { return };
        next.element.as_bytes().first().inspect(|byte| prefetch(*byte));
        next.parameter.as_bytes().first().inspect(|byte| prefetch(*byte));
        next.timestamps.prefetch();
        next.fingerprints.prefetch();
        next.tracker.as_deref().inspect(|tracker| tracker.prefetch());
        successor(next).inspect(|series| prefetch(*series));
    }

    pub(crate) fn search(&self, element: &str, parameter: &str) -> Result<usize, usize> {
        self.all.binary_search_by(|series| (&*series.element, &*series.parameter).cmp(&(element, parameter)))
    }

    /// The series of the same element as the one at an index, and its index among them.
    pub(crate) fn element_of(&mut self, at: usize) -> (&mut [Series], usize) {
        let element = &self.all[at].element;
        let from = self.all.partition_point(|series| *series.element < **element);
        let to = self.all.partition_point(|series| *series.element <= **element);
        (&mut self.all[from..to], at - from)
    }

    pub(crate) fn by_element(&self) -> impl Iterator<Item = &[Series]> {
        self.all.chunk_by(|one, next| one.element == next.element)
    }
}

/// An index's members among one element's series, if each has a path. `path_of` takes an index into `series`.
pub(crate) fn members<'a>(
    index: &IndexSpec,
    series: &'a [Series],
    path_of: impl Fn(usize) -> Option<&'a DegradationPath>,
) -> Option<IndexMembers<'a>> {
    let member = |name: &String| {
        let at = series.binary_search_by(|series| (*series.parameter).cmp(name)).ok()?;
        Some((&series[at].tracker.as_ref()?.spec.settings, path_of(at)?))
    };
    index.parameters.iter().map(member).collect::<Option<_>>().map(IndexMembers)
}

/// The present life of each series.
pub(crate) fn paths(series: &[Series], context: &MachineContext) -> Vec<Option<DegradationPath>> {
    series.iter().map(|series| series.tracker.as_ref()?.path(context)).collect()
}
