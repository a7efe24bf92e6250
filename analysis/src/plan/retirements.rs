//! The periods in which an element was retired, alone or with its machine.
//!
//! An element does not age then. So its life ends at the retirement without a failure: it is censored there.

use wearline_processor::{RecordedWork, Recording};
use wearline_schemas::{Action, Time};

/// Oldest first: each retirement, and the work that ended it.
pub(crate) struct Retirements<'a>(Vec<(&'a RecordedWork, Option<&'a RecordedWork>)>);

impl<'a> Retirements<'a> {
    pub(crate) fn of(machine: &'a Recording, element: &str) -> Retirements<'a> {
        let (mut periods, mut is_machine_retired, mut is_element_retired) = (Vec::new(), false, false);
        // A renewal wins over a retirement with its time.
        let mut in_order: Vec<_> = machine.work.iter().collect();
        in_order.sort_by_key(|work| (work.time, work.action.starts_a_life()));
        for work in in_order {
            let (was_retired, is_own) =
                (is_machine_retired || is_element_retired, work.element.as_deref() == Some(element));
            if work.action == Action::Retire {
                is_machine_retired |= work.element.is_none();
                is_element_retired |= is_own;
            } else if work.action.starts_a_life() {
                is_machine_retired = false;
                is_element_retired &= !is_own;
            }
            match (was_retired, is_machine_retired || is_element_retired, periods.last_mut()) {
                (true, false, Some((_, end))) => *end = Some(work),
                (false, true, _) => periods.push((work, None)),
                _ => {}
            }
        }
        Retirements(periods)
    }

    pub(crate) fn contains(&self, time: Time) -> bool {
        self.0.iter().any(|(start, end)| start.time < time && end.is_none_or(|end| time < end.time))
    }

    /// A reading of a clock, less what the clock counted during retirements. `read` gives its reading at some work.
    pub(crate) fn in_service(&self, reading: f64, read: impl Fn(&RecordedWork) -> f64) -> f64 {
        let retired = |&(start, end): &(&RecordedWork, Option<&RecordedWork>)| {
            (end.map_or(reading, &read).min(reading) - read(start)).max(0.0)
        };
        reading - self.0.iter().map(retired).sum::<f64>()
    }
}
