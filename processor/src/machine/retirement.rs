//! What a retirement does to a machine's alerts and notices.
//!
//! The timeline says what is retired, so the order of arrival plays no part. Events from after a retirement are applied
//! like any other, since a replacement that makes them count may still be on its way. They only show in no result.

use wearline_schemas::{Action, Body, Event, MachineState, Notice, StopKind, Time};

use super::{Machine, Outputs};
use crate::alerts::AlertEvaluator;
use crate::context::MachineContext;
use crate::format::format_time;
use crate::plant::Plant;
use crate::plausibility::NOTICE_LIFE;
use crate::series::Series;
use crate::timeline::EntryKind;

impl Machine {
    /// Call it once a retirement at `time` is in the timeline.
    pub(super) fn clear_retired(&mut self, time: Time, plant: &Plant, out: &mut Outputs) {
        let context = MachineContext::new(&mut self.timeline, &self.usage, &self.profile);
        AlertEvaluator { states: &mut self.alerts, machine: &self.name, plant, out: &mut out.items }
            .clear_retired(&context, time);
    }

    /// Nobody needs to act on a doubt about something that is retired.
    pub(super) fn is_hidden_by_retirement(&self, notice: &Notice) -> bool {
        notice.kind != Notice::RETIRED_BUT_SENDING
            && self.timeline.present().statistics.is_retired(notice.element.as_deref())
    }

    /// Raises a notice for each retired thing that has lately sent readings, and for a retired machine that runs or fails.
    pub(super) fn review_strays(&mut self, plant: &Plant, out: &mut Outputs) {
        let (statistics, now) = (&self.timeline.present().statistics, self.newest());
        let last_reading = |series: &[Series]| series.iter().filter_map(|each| each.timestamps.newest()).max();
        let stray = |element: Option<&str>, retired: Time, last: Option<Time>| {
            last.filter(|last| *last > retired && now - *last < NOTICE_LIFE)?;
            Some((element.map(str::to_owned), stray_message(element, retired, plant)))
        };
        let strays: Vec<_> = if let Some(retired) = statistics.machine.retired {
            let activity = self.timeline.entries().iter().rfind(|entry| {
                matches!(
                    entry.kind,
                    EntryKind::State(MachineState::Running | MachineState::Fault) | EntryKind::Stop(StopKind::Failure)
                )
            });
            let last = last_reading(&self.series.all).max(activity.map(|entry| entry.time));
            stray(None, retired, last).into_iter().collect()
        } else {
            let of_element = |series: &[Series]| {
                let retired = statistics.elements.get(&series[0].element)?.retired?;
                stray(Some(&series[0].element), retired, last_reading(series))
            };
            self.series.by_element().filter_map(of_element).collect()
        };
        self.notices.replace_all(Notice::RETIRED_BUT_SENDING, strays.into_iter(), &mut out.notices);
    }

    /// For a history in order of time: the notice about a reading from after a retirement, which must teach nothing.
    pub(crate) fn stray_reading(&mut self, event: &Event, plant: &Plant) -> Option<Notice> {
        let Body::Reading { element, .. } = event.body else { return None };
        self.timeline.refresh(&self.profile);
        let statistics = &self.timeline.present().statistics;
        let (element, retired) = match statistics.machine.retired {
            Some(retired) => (None, retired),
            None => (Some(element), statistics.elements.get(element)?.retired?),
        };
        (event.time > retired).then(|| Notice {
            element: element.map(str::to_owned),
            ..Notice::new(Notice::RETIRED_BUT_SENDING, stray_message(element, retired, plant))
        })
    }
}

fn stray_message(element: Option<&str>, retired: Time, plant: &Plant) -> String {
    format!(
        "{} was retired on {}, but has sent data since. That data is archived, but gives no alerts or dates. If it is \
         back in service, enter `{}` or `{}` for it. Otherwise stop the sender.",
        element.unwrap_or("The machine"),
        format_time(retired, &plant.zone),
        Action::Replace,
        Action::Overhaul,
    )
}
