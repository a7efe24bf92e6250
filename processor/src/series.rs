//! All the parameters that a machine has sent.

use serde::{Deserialize, Serialize};
use wearline_common::cpu_cache::{prefetch, same_name};
use wearline_schemas::ParameterProjection;

use crate::Name;
use crate::plant::IndexSpec;
use crate::seen::Seen;
use crate::wear::{Members, Outlook, Path, Surroundings, Track, assess};

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Series {
    pub element: Name,
    pub parameter: Box<str>,
    pub seen: Seen,
    /// Only for a parameter that the settings describe, or once did.
    pub track: Option<Box<Track>>,
    /// It has taken a reading since the alerts were last judged.
    pub is_unjudged: bool,
    /// The series whose reading came next, the last time.
    #[serde(skip)]
    follower: u32,
}

impl Series {
    pub(crate) fn new(element: Name, parameter: &str) -> Series {
        Series {
            element,
            parameter: parameter.into(),
            seen: Seen::default(),
            track: None,
            is_unjudged: false,
            follower: 0,
        }
    }

    /// `None` for a parameter that gets no projection.
    pub(crate) fn outlook(&mut self, path: Option<Path>, around: &Surroundings) -> Option<Outlook> {
        let track = self.track.as_mut().filter(|track| !track.spec.is_hidden)?;
        let (life_start, life_inferred) = track.life_start();
        let outlook = Outlook {
            element: self.element.clone(),
            spec: track.spec.clone(),
            path,
            gauge: None,
            own_lives: track.own_lives(around),
            figures: ParameterProjection {
                parameter: self.parameter.to_string(),
                life_start,
                life_inferred,
                ..Default::default()
            },
        };
        Some(assess(outlook, &mut track.memo, &around.clocks))
    }
}

/// Sorted by element and parameter. `[limits] parameters` bounds it.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct SeriesList {
    pub all: Vec<Series>,
    #[serde(skip)]
    last_found: usize,
}

impl SeriesList {
    /// The series, or the place for it. Machines mostly send their parameters in one order, so that is tried first.
    #[inline]
    pub(crate) fn find(&mut self, element: &str, parameter: &str) -> Result<usize, usize> {
        let guess = self.all.get(self.last_found).map_or(0, |last| last.follower as usize);
        if let Some(series) = self.all.get(guess)
            && same_name(series.parameter.as_bytes(), parameter.as_bytes())
            && same_name(series.element.as_bytes(), element.as_bytes())
        {
            self.last_found = guess;
            self.prefetch_follower();
            return Ok(guess);
        }
        let at = self.search(element, parameter)?;
        if let Some(last) = self.all.get_mut(self.last_found) {
            last.follower = at as u32;
        }
        self.last_found = at;
        Ok(at)
    }

    /// Starts loading what the next reading will likely need, and the series after it.
    #[inline]
    pub(crate) fn prefetch_follower(&self) {
        let follower = |series: &Series| self.all.get(series.follower as usize);
        let Some(next) = self.all.get(self.last_found).and_then(follower) else { return };
        next.element.as_bytes().first().inspect(|byte| prefetch(*byte));
        next.parameter.as_bytes().first().inspect(|byte| prefetch(*byte));
        next.seen.prefetch();
        next.track.as_deref().inspect(|track| track.prefetch());
        follower(next).inspect(|series| prefetch(*series));
    }

    pub(crate) fn search(&self, element: &str, parameter: &str) -> Result<usize, usize> {
        self.all.binary_search_by(|series| (&*series.element, &*series.parameter).cmp(&(element, parameter)))
    }

    pub(crate) fn by_element(&self) -> impl Iterator<Item = &[Series]> {
        self.all.chunk_by(|one, next| one.element == next.element)
    }
}

/// An index's members among one element's series, if each has a path. `path_of` takes a place in `series`.
pub(crate) fn members<'a>(
    index: &IndexSpec,
    series: &'a [Series],
    path_of: impl Fn(usize) -> Option<&'a Path>,
) -> Option<Members<'a>> {
    let member = |name: &String| {
        let at = series.binary_search_by(|series| (*series.parameter).cmp(name)).ok()?;
        Some((&series[at].track.as_ref()?.spec.settings, path_of(at)?))
    };
    index.parameters.iter().map(member).collect::<Option<_>>().map(Members)
}

/// The present life of each series.
pub(crate) fn paths(series: &[Series], around: &Surroundings) -> Vec<Option<Path>> {
    series.iter().map(|series| series.track.as_ref()?.path(around)).collect()
}
