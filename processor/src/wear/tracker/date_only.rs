//! A replacement of which only the date is known. The new life starts after that day's last reading of the worn part.
//!
//! The life is first taken to start at midnight. Readings that came before the replacement was reported move its start
//! at once, and later ones as they arrive, so the order of arrival makes no difference.

use wearline_schemas::plant::ParameterSettings;
use wearline_schemas::{Span, Time};

use super::WearTracker;
use crate::context::MachineContext;
use crate::wear::Sample;
use crate::wear::bins::Bin;
use crate::wear::days::DAY;
use crate::wear::life::LifeReadings;

const INSTANT: Span = Span::from_micros(1);
/// With less wear than this, the old part cannot be told from the new one.
const VISIBLE_WEAR: f64 = 0.05;

/// What the old part and a new one read.
struct Levels {
    worn: f64,
    new: f64,
}

impl Levels {
    /// `worn` is the last value of `life` before the day.
    fn of(life: &LifeReadings, worn: f64, settings: &ParameterSettings) -> Option<Levels> {
        let new = match life.thresholds(settings, worn) {
            Some(thresholds) => (thresholds.wear(worn) >= VISIBLE_WEAR).then_some(thresholds.nominal)?,
            None => life.first?.value,
        };
        Some(Levels { worn, new })
    }

    fn is_worn(&self, value: f64) -> bool {
        (value - self.worn).abs() < (value - self.new).abs()
    }
}

impl WearTracker {
    /// Starts a life on the day that begins at `day`.
    pub(crate) fn renew_on(&mut self, day: Time, context: &MachineContext) {
        let in_day = day..day + DAY;
        if !self.life.inferred && self.life.start.is_some_and(|start| in_day.contains(&start)) {
            return;
        }
        let lives = || self.former.iter().map(|former| &former.life).chain([&self.life]);
        let closed = || lives().flat_map(|life| life.bins.all().iter().map(move |bin| (life, bin.sample())));
        let before = closed().take_while(|(_, sample)| sample.time < day).last();
        let levels = before.and_then(|(life, sample)| Levels::of(life, sample.value, &self.spec.settings));
        let open = self.open.iter().flat_map(|open| [open.first, open.last]);
        let samples: Vec<Sample> =
            closed().map(|(_, sample)| sample).chain(open).filter(|sample| in_day.contains(&sample.time)).collect();
        let start = match samples.iter().rposition(|sample| levels.as_ref().is_some_and(|it| it.is_worn(sample.value)))
        {
            Some(at) => {
                let after_worn = samples[at].time + INSTANT;
                samples.get(at + 1).map_or(after_worn, |next| next.time.floor(context.window).max(after_worn))
            }
            None => day,
        };
        // Old windows are merged, so a fall that was seen at the time is known more exactly.
        let start =
            self.life.start.filter(|seen| self.life.inferred && start > day && in_day.contains(seen)).unwrap_or(start);
        let is_over = self.newest_usable().is_some_and(|newest| newest.time >= in_day.end);
        self.renew(start, context);
        self.renewal_day = (!is_over && self.life.start == Some(start)).then_some(day);
    }

    /// Returns true if the reading is still the old part's, and has been given to the former life.
    #[cold]
    pub(super) fn follow_renewal(
        &mut self,
        day: Time,
        reading: Sample,
        at_standstill: bool,
        context: &MachineContext,
    ) -> bool {
        if reading.time >= day + DAY {
            self.renewal_day = None;
            return false;
        }
        let Some(former) = self.former.as_ref().filter(|_| Some(reading.time) >= self.life.start) else { return false };
        let before = former.life.bins.all().iter().map(Bin::sample).rfind(|sample| sample.time < day);
        let levels = before.and_then(|before| Levels::of(&former.life, before.value, &self.spec.settings));
        if at_standstill || !levels.is_some_and(|levels| levels.is_worn(reading.value)) {
            if self.life.start > Some(day) && self.open.is_none() && self.life.first.is_none() {
                self.life.start = self.life.start.max(Some(reading.time.floor(context.window)));
            }
            return false;
        }
        if reading.windows == 1 {
            self.sensor.note_opening(former.life.last().map(|last| last.time), reading.time, context);
        }
        // Any low readings before this one were a standstill or a dropout, and belong to neither life.
        let start = reading.time + INSTANT;
        self.open.take_if(|open| open.first.time < start);
        self.life = self.life.split_at(start, &self.spec.settings, context.window);
        self.restart_chart(start);
        self.add_late(reading, true, context);
        true
    }
}
