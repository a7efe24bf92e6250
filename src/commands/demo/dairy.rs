//! The demo's plant: weeks of history at once, the last days at a pace that can be watched, and then real time.

use std::convert::Infallible;
use std::net::SocketAddr;
use std::time::{Duration, SystemTime};

use wearline_common::Secret;
use wearline_mqtt::{Broker, Protocol};
use wearline_schemas::{Span, Time};
use wearline_simulator::packing;
use wearline_simulator::writer::{EventWriter, MqttWriter};

pub(super) const TOPIC: &str = "plant";

const HISTORY_STEP: Span = Span::from_minutes(120);
const FAST_DAYS: Span = Span::from_days(2);
const FAST_STEP: Span = Span::from_minutes(20);
const FAST_PAUSE: Duration = Duration::from_millis(500);
const REAL_TIME_PAUSE: Duration = Duration::from_secs(30);

pub(super) struct Dairy {
    start: Time,
}

impl Dairy {
    /// A dairy whose history, and the days played fast after it, end at about `now`.
    pub(super) fn ending(now: Time) -> Dairy {
        Dairy { start: (now - FAST_DAYS - packing::HISTORY).floor(Span::from_minutes(60)) }
    }

    pub(super) fn history_end(&self) -> Time {
        self.start + packing::HISTORY
    }

    pub(super) fn publish_to(&self, address: SocketAddr) -> anyhow::Result<Infallible> {
        let broker = Broker::new(&Secret::new(format!("mqtt://{address}")), None, None, None, Protocol::Auto)?;
        let mut writer = MqttWriter::connect(broker, TOPIC)?;
        let mut simulation = packing::demo_simulation(self.start);
        let mut time = self.start;
        loop {
            simulation.step(time, usize::MAX, &mut writer)?;
            if time < self.history_end() {
                time = time + HISTORY_STEP;
                continue;
            }
            let now = || Time::from(SystemTime::now());
            writer.pause(if time + FAST_STEP < now() { FAST_PAUSE } else { REAL_TIME_PAUSE })?;
            // If the system's clock is set back, simulated time waits for it.
            time = now().floor(Span::from_seconds(1)).clamp(time, time + FAST_STEP);
        }
    }
}
