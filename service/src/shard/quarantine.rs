//! What is kept and published of a machine whose processing panicked.

use serde::{Deserialize, Serialize};
use wearline_processor::Machine;
use wearline_schemas::{Alert, AlertState, Notice, Output, Projection, Span, Time, content_id};

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Quarantine {
    /// What Wearline was doing, and the panic's message.
    pub cause: String,
    /// Whether a projection has said so. A panic while loading has no entry of the log to publish with.
    pub is_announced: bool,
    /// The machine's saved form. It follows the header that holds the other fields.
    #[serde(skip)]
    pub state: Vec<u8>,
}

impl Quarantine {
    pub(super) fn new(cause: String, state: Vec<u8>) -> Quarantine {
        Quarantine { cause, is_announced: false, state }
    }

    pub(super) fn notice(&self, machine: &str) -> Notice {
        let message = format!(
            "Wearline met a bug of its own while {}. The events of {machine:?} are still archived, but it gets no new \
             alerts or dates. Please report this. `wearline quarantine release MACHINE --config FILE` lets it go on, and \
             `reset` in place of `release` starts it afresh.",
            self.cause
        );
        Notice::new(Notice::QUARANTINED, message)
    }

    /// A projection with no dates, since they can no longer be trusted. The open alerts stay open.
    pub(super) fn projection(&self, machine: &str, position: &str) -> Output {
        let (time, alerts) = self.last_known();
        let notice = self.notice(machine);
        // Release 1's Avro schema and the archive have no `notices`.
        let (verdict, notices) = (Some(format!("{}{}", Notice::QUARANTINED_VERDICT, notice.message)), vec![notice]);
        let no_date = Some("The machine is quarantined.".to_owned());
        let mut projection = Projection {
            machine: machine.to_owned(),
            time,
            verdict,
            alerts,
            notices,
            no_date,
            ..Projection::default()
        };
        // With no date, the horizon plays no part.
        projection.status = projection.status_at(time, Span::ZERO);
        identified(projection, position)
    }

    /// Clears the open alerts, which nothing else would once the state is gone, and publishes an empty projection.
    pub(super) fn reset(&self, machine: &str, position: &str, out: &mut Vec<Output>) {
        let (time, alerts) = self.last_known();
        let message = "The machine was reset after a quarantine. If the cause remains, new readings raise a new alert.";
        let cleared = |alert| Alert { time, state: AlertState::Cleared, message: message.to_owned(), ..alert };
        out.extend(alerts.into_iter().map(cleared).map(Output::Alert));
        let no_date = Some("The machine was reset, and has sent nothing since.".to_owned());
        out.push(identified(
            Projection { machine: machine.to_owned(), time, no_date, ..Projection::default() },
            position,
        ));
    }

    /// The time of the machine's newest event, and its open alerts.
    pub(super) fn last_known(&self) -> (Time, Vec<Alert>) {
        let (newest, alerts) = Machine::summary_of_saved(&self.state).unwrap_or_default();
        (newest.unwrap_or_default(), alerts)
    }
}

/// The id comes from the position in the log, since the content can equal that of an earlier projection.
pub(super) fn identified(projection: Projection, position: &str) -> Output {
    let id = content_id(&[projection.machine.as_bytes(), projection.time.to_string().as_bytes(), position.as_bytes()]);
    Output::Projection(Box::new(Projection { id, ..projection }))
}
