//! The reader for version 1, which release 1 wrote. It is frozen, and does not depend on the live structs.
//!
//! Version 1 is postcard, which stores fields by position alone. The structs here repeat release 1's fields in that
//! order. Each field also has its number in version 2, so encoding these structs gives version 2.

use std::collections::BTreeMap;

use minicbor::Encode;
use serde::Deserialize;

/// Converts the fields of version 1 to those of version 2. `None` if the bytes are not exactly one machine.
pub(super) fn convert(fields: &[u8]) -> Option<Vec<u8>> {
    match postcard::take_from_bytes::<Machine>(fields) {
        Ok((machine, [])) => minicbor::to_vec(machine).ok(),
        _ => None,
    }
}

/// Microseconds since 1970.
type Time = i64;
/// Microseconds.
type Span = i64;
/// A variant of an enum without fields. Its position in release 1 is also its number in version 2.
type Word = u32;

#[derive(Deserialize, Encode)]
#[cbor(flat)]
enum EntryKind {
    #[n(0)]
    State(#[n(0)] Word),
    #[n(1)]
    Stop(#[n(0)] Word),
    #[n(2)]
    Work(#[n(0)] Word),
}

/// Declares each struct with its CBOR layout, and each field with its number.
macro_rules! structs {
    ($($layout:ident $name:ident { $($number:tt $field:ident: $type:ty,)+ })+) => {$(
        #[derive(Deserialize, Encode)]
        #[cbor($layout)]
        struct $name {
            $(#[n($number)] $field: $type,)+
        }
    )+};
}

structs! {
    map Machine {
        0 name: String,
        1 settings_hash: u64,
        2 newest: Option<Time>,
        3 window_end: Time,
        4 needs_evaluation: bool,
        5 is_described: bool,
        6 published: u64,
        7 ids: Vec<u64>,
        8 elements: Vec<String>,
        9 series: SeriesList,
        10 index_lives: BTreeMap<(String, String), (Vec<Life>, Option<Time>)>,
        11 timeline: Timeline,
        12 usage: Usage,
        13 alerts: AlertStates,
    }

    map TimestampSet {
        0 runs: Vec<TimestampRun>,
    }

    array TimestampRun {
        0 first: i64,
        1 last: i64,
        2 step: i64,
        3 out_of_order: bool,
    }

    map SeriesList {
        0 all: Vec<Series>,
    }

    map Series {
        0 element: String,
        1 parameter: String,
        2 timestamps: TimestampSet,
        3 tracker: Option<WearTracker>,
        4 needs_evaluation: bool,
    }

    map WearTracker {
        0 open: Option<OpenWindow>,
        1 life: LifeReadings,
        2 former: Option<FormerLife>,
        3 earlier: Vec<Life>,
        4 levels_hash: u64,
        5 chart: IndividualsChart,
        6 chart_since: Option<Time>,
    }

    map FormerLife {
        0 life: LifeReadings,
        1 summary: Option<Life>,
        2 is_downsampled: bool,
    }

    map OpenWindow {
        0 from: Time,
        1 to: Time,
        2 usual_range: (f64, f64),
        3 usual: Bin,
        4 first: Sample,
        5 last: Sample,
        6 range: (f64, f64),
        7 excluded: Option<[Bin; 2]>,
    }

    map LifeReadings {
        0 start: Option<Time>,
        1 inferred: bool,
        2 first: Option<Sample>,
        3 bins: Bins,
        4 crossing: Option<Crossing>,
    }

    map Bins {
        0 bins: Vec<Bin>,
        1 merged: bool,
    }

    array Bin {
        0 micros: (f64, f64),
        1 values: (f64, f64),
        2 readings: u32,
        3 windows: u32,
    }

    array Sample {
        0 time: Time,
        1 value: f64,
        2 windows: u32,
    }

    map Crossing {
        0 level: f64,
        1 before: Sample,
        2 after: Sample,
    }

    map Life {
        0 length: f64,
        1 finished: bool,
        2 wear: [f32; 32],
        3 overrun: (f32, f32),
    }

    map IndividualsChart {
        0 count: u64,
        1 mean: f64,
        2 range_sum: f64,
        3 last: f64,
    }

    map Timeline {
        0 extent: Option<(Time, Time)>,
        1 finalised: Option<DowntimeState>,
        2 finalised_points: Vec<CurvePoint>,
        3 tail: Vec<TimelineEntry>,
        4 dropped_until: Option<Time>,
        5 timestamps: TimestampSet,
        6 failure_timestamps: TimestampSet,
        7 past_stops: Vec<u64>,
    }

    map TimelineEntry {
        0 time: Time,
        1 kind: EntryKind,
        2 end: Option<Time>,
        3 element: Option<String>,
        4 reason: Option<String>,
        5 id: Option<u64>,
    }

    map DowntimeState {
        0 time: Time,
        1 operating: Span,
        2 statistics: FailureStatistics,
        3 outage: Option<Outage>,
        4 standby: Option<(Word, Option<String>)>,
        5 faults: Vec<Option<String>>,
        6 stopped_until: [Option<Time>; 3],
        7 open_stops: Vec<TimelineEntry>,
        8 ran: Option<bool>,
    }

    map FailureStatistics {
        0 machine: FailureHistory,
        1 elements: BTreeMap<String, FailureHistory>,
        2 causes: BTreeMap<(Option<String>, Option<String>), (u64, Span)>,
        3 renewed_hours: f64,
    }

    map FailureHistory {
        0 failures: u64,
        1 losses: Losses,
        2 intensity: Intensity,
        3 recent: Vec<(Time, Span)>,
        4 renewed: Option<Time>,
        5 inspected: Option<Time>,
    }

    map Losses {
        0 micro_stops: u64,
        1 downtime: Span,
        2 repairs: u64,
        3 repair_time: Span,
    }

    map Outage {
        0 start: Time,
        1 end: Time,
        2 operating: Span,
        3 element: Option<String>,
        4 reason: Option<String>,
        5 length: Span,
        6 downtime: Span,
        7 in_working_time: bool,
        8 end_was_lost: bool,
        9 counted: bool,
    }

    map Intensity {
        0 chart: RunningChart,
        1 chart_alarm: ChartAlarm,
        2 growth: CrowAmsaaSums,
        3 detector: ChangeDetector,
        4 element_evidence: ElementEvidence,
    }

    map RunningChart {
        0 failures: u64,
        1 intensities: IndividualsChart,
        2 mean_hours: f64,
        3 hours_squares: f64,
        4 cross_products: f64,
    }

    map ChartAlarm {
        0 start_hours: f64,
        1 chart: RunningChart,
        2 raised: bool,
    }

    map CrowAmsaaSums {
        0 failures: u64,
        1 log_hours_sum: f64,
        2 last_hours: f64,
    }

    map ChangeDetector {
        0 gaps_hours: Vec<f32>,
        1 scores: Vec<f32>,
        2 recent_hours: Vec<f64>,
        3 recent_start_hours: f64,
        4 alarm: Option<Alarm>,
    }

    map Alarm {
        0 since_hours: f64,
        1 before_per_hour: f64,
        2 failures_when_raised: u64,
        3 failures: u64,
    }

    map ElementEvidence {
        0 evidence: f64,
        1 dispersion: f64,
    }

    array CurvePoint {
        0 time: Time,
        1 value: f64,
    }

    map Usage {
        0 points: Vec<CurvePoint>,
        1 counts: Vec<f64>,
        2 timestamps: TimestampSet,
    }

    map AlertStates {
        0 by_key: Vec<TrackedAlert>,
        1 cleared_ids: Vec<String>,
    }

    map TrackedAlert {
        0 rule: Word,
        1 element: Option<String>,
        2 name: Option<String>,
        3 alert: Option<Alert>,
        4 pending_since: Option<Time>,
        5 life: Option<Time>,
    }

    map Alert {
        0 id: String,
        1 machine: String,
        2 element: Option<String>,
        3 parameter: Option<String>,
        4 time: Time,
        5 rule: Word,
        6 state: Word,
        7 severity: Word,
        8 message: String,
    }
}
