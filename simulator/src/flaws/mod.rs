//! Short histories of one machine, and the single flaws that plants put into them.

mod history;

use rand::RngExt;
use wearline_schemas::{Body, Event, MachineState, Quality, Span, StopKind, Time};

use crate::{SeededRng, seeded_rng};
pub use history::CleanHistory;

type Events = Vec<Event<'static>>;

/// One way in which a history goes wrong.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Flaw {
    /// The sensor repeats its last value for good.
    Stuck,
    /// The sensor jumps to some lower value, and repeats that for good.
    StuckElsewhere,
    /// The sensor reads exactly 0 for good.
    CutWire,
    /// The sensor reads exactly 0 a few times.
    Dropout,
    /// The sensor sends nothing more.
    SilentSensor,
    /// The sensor gives an error code for good.
    ErrorCodes,
    /// The sensor's readings have bad quality for good.
    BadQuality,
    /// The sensor's values become a thousand times too large.
    WrongUnit,
    /// The sensor is knocked, and reads higher from then on.
    Offset,
    /// One reading has its decimal point in the wrong place.
    MistypedReading,
    /// Some consecutive readings and counts are lost.
    LostReadings,
    /// One `running` state, or the end of one stop, is lost.
    LostRestart,
    /// Some consecutive events come a second time.
    RepeatedMessages,
    /// Some consecutive events come late.
    DelayedMessages,
    /// Some consecutive events are dated from a clock that was reset to 1970 or 2000.
    ClockReset,
    /// One event is dated a year early.
    WrongYear,
    /// The end of one stop has the wrong month or year.
    LateStopEnd,
    /// The counter reads 0 or -1 a few times, or has an extra digit once.
    CounterGlitch,
    /// The counter is swapped for one that reads something else.
    SwappedMeter,
}

impl Flaw {
    /// Every flaw.
    pub const ALL: [Flaw; 19] = [
        Flaw::Stuck,
        Flaw::StuckElsewhere,
        Flaw::CutWire,
        Flaw::Dropout,
        Flaw::SilentSensor,
        Flaw::ErrorCodes,
        Flaw::BadQuality,
        Flaw::WrongUnit,
        Flaw::Offset,
        Flaw::MistypedReading,
        Flaw::LostReadings,
        Flaw::LostRestart,
        Flaw::RepeatedMessages,
        Flaw::DelayedMessages,
        Flaw::ClockReset,
        Flaw::WrongYear,
        Flaw::LateStopEnd,
        Flaw::CounterGlitch,
        Flaw::SwappedMeter,
    ];

    /// The history's events in order of arrival, with this flaw at a random place. `None` if the history has no event
    /// that it could affect.
    pub fn apply(self, history: &CleanHistory, seed: u64) -> Option<Events> {
        let (mut events, rng) = (history.events.clone(), &mut seeded_rng(seed, 0, 3));
        let is_reading = |event: &Event| matches!(event.body, Body::Reading { parameter: history::PARAMETER, .. });
        let is_count = |event: &Event| matches!(event.body, Body::Usage { .. });
        let is_stop = |event: &Event| matches!(event.body, Body::Stop { .. });
        let is_restart = |event: &Event| matches!(event.body, Body::State { state: MachineState::Running, .. });
        let is_affected = |event: &Event| match self {
            Flaw::RepeatedMessages | Flaw::DelayedMessages | Flaw::ClockReset | Flaw::WrongYear => true,
            Flaw::LostReadings => is_count(event) || matches!(event.body, Body::Reading { .. }),
            Flaw::LostRestart => is_stop(event) || is_restart(event),
            Flaw::LateStopEnd => is_stop(event),
            Flaw::CounterGlitch | Flaw::SwappedMeter => is_count(event),
            _ => is_reading(event),
        };
        let places: Vec<usize> = (0..events.len()).filter(|at| is_affected(&events[*at])).collect();
        let places = places.get(rng.random_range(0..places.len().max(1))..).filter(|places| !places.is_empty())?;
        let places = &places[..self.extent(rng).min(places.len())];
        let (first, last) = (places[0], places[places.len() - 1]);
        match self {
            Flaw::SilentSensor | Flaw::LostReadings => {
                for at in places.iter().rev() {
                    events.remove(*at);
                }
            }
            Flaw::LostRestart => match &mut events[first].body {
                Body::Stop { end, .. } => *end = None,
                _ => _ = events.remove(first),
            },
            Flaw::RepeatedMessages | Flaw::DelayedMessages => {
                let (moved, to) = (events[first..=last].to_vec(), (last + rng.random_range(1..60)).min(events.len()));
                events.splice(to..to, moved);
                if self == Flaw::DelayedMessages {
                    events.drain(first..=last);
                }
            }
            Flaw::ClockReset | Flaw::WrongYear => {
                let epoch = Time::EPOCH + Span::from_days(if rng.random() { 0 } else { 10_957 });
                let back = if self == Flaw::WrongYear { Span::from_days(365) } else { events[first].time - epoch };
                places.iter().for_each(|at| move_back(&mut events[*at], back));
            }
            Flaw::LateStopEnd => {
                let late = Span::from_days([30, 365, 3650][rng.random_range(0..3)]);
                if let Body::Stop { end: Some(end), kind: StopKind::Failure, .. } = &mut events[first].body {
                    *end = *end + late;
                }
            }
            _ => self.change_values(&mut events, places, history, rng),
        }
        Some(events)
    }

    /// How many events in a row it affects.
    fn extent(self, rng: &mut SeededRng) -> usize {
        match self {
            Flaw::MistypedReading | Flaw::LostRestart | Flaw::WrongYear | Flaw::LateStopEnd => 1,
            Flaw::Dropout | Flaw::CounterGlitch => rng.random_range(1..=3),
            Flaw::LostReadings | Flaw::RepeatedMessages | Flaw::DelayedMessages | Flaw::ClockReset => {
                rng.random_range(1..=12)
            }
            _ => usize::MAX,
        }
    }

    fn change_values(self, events: &mut Events, places: &[usize], history: &CleanHistory, rng: &mut SeededRng) {
        let (share, choice) = (rng.random::<f64>(), rng.random_range(0..3));
        let mut first = None;
        for at in places {
            let value = match &mut events[*at].body {
                Body::Reading { quality, .. } if self == Flaw::BadQuality => {
                    *quality = Quality::Bad;
                    continue;
                }
                Body::Reading { value, .. } | Body::Usage { value } => value,
                _ => continue,
            };
            let first = *first.get_or_insert(*value);
            *value = match self {
                Flaw::Stuck => first,
                Flaw::StuckElsewhere => history.nominal + share * (first - history.nominal),
                Flaw::ErrorCodes => [-9999.0, 32_767.0, 65_535.0][choice],
                Flaw::WrongUnit => 1000.0 * *value,
                Flaw::Offset => *value + (0.1 + 0.2 * share) * (history.limit - history.nominal),
                Flaw::MistypedReading => *value * if share < 0.5 { 10.0 } else { 0.1 },
                Flaw::CounterGlitch => [0.0, -1.0, 10.0 * *value][choice],
                Flaw::SwappedMeter => *value - first + (2.0 * share * first).round(),
                _ => 0.0,
            };
        }
    }
}

fn move_back(event: &mut Event, back: Span) {
    event.time = event.time - back;
    if let Body::Stop { end: Some(end), .. } = &mut event.body {
        *end = *end - back;
    }
}
