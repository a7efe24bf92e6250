//! One machine in a shard: running, or quarantined after a panic.

use serde::{Deserialize, Serialize};
use wearline_common::catch_panic;
use wearline_engine::EngineError;
use wearline_processor::{Machine, Outputs, Plant, StateError, Verdict};
use wearline_schemas::{Body, Event, EventType, Notice, Time};

use super::idle::IdleTimer;
use super::pending::Urgency;
use super::quarantine::Quarantine;
use super::versions::{Review, VersionMemory};
use crate::job::JobContext;

/// Starts the saved form of a slot that holds more than a machine. The digit is the version.
const SIGNATURE: &[u8] = b"WLslot1";

/// How much a machine's place is worth when places are scarce.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Priority {
    /// It has sent only readings that no setting describes. Its state serves only deduplication.
    Unused,
    /// It has figures, such as its failures, but no setting describes it.
    Undescribed,
    Described,
}

pub(super) struct MachineSlot {
    pub name: Box<str>,
    /// In quarantine, an empty machine that takes no events.
    pub machine: Machine,
    pub quarantine: Option<Box<Quarantine>>,
    /// Events up to this time may have been archived without the machine seeing them, so only the archive can tell
    /// whether one is a duplicate.
    pub unseen_until: Option<Time>,
    pub versions: Option<Box<VersionMemory>>,
    /// Whether an attempt keeps its events.
    pub is_being_rebuilt: bool,
    pub priority: Priority,
    /// How many parameters it had when `priority` was set.
    pub ranked_parameters: usize,
    pub changed: bool,
    pub idle: IdleTimer,
    /// Its `near_miss` notices, as the instance lists them.
    pub held_near_misses: Vec<Notice>,
}

/// Stored as JSON, between the signature and the machine's own state.
#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
struct Header {
    unseen_until: Option<Time>,
    quarantine: Option<Box<Quarantine>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    versions: Option<Box<VersionMemory>>,
}

/// What became of an event.
pub(super) struct Outcome {
    pub verdict: Verdict,
    /// Its order of arrival must be archived.
    pub needs_sequence: bool,
    pub rebuild: Option<Urgency>,
}

/// See [`PlantJob::panicking_on`](crate::PlantJob::panicking_on).
#[inline(always)]
pub(super) fn inject_panic(event: &Event, context: &JobContext) {
    let has_value = |wanted| matches!(event.body, Body::Reading { value, .. } if value == wanted);
    assert!(!context.panics_on.is_some_and(has_value), "injected by a test");
}

impl MachineSlot {
    pub(super) fn new(name: &str, plant: &Plant, unseen_until: Option<Time>) -> MachineSlot {
        MachineSlot {
            name: name.into(),
            machine: Machine::new(name, plant),
            quarantine: None,
            unseen_until,
            versions: None,
            is_being_rebuilt: false,
            priority: Priority::Unused,
            ranked_parameters: usize::MAX,
            changed: false,
            idle: IdleTimer::default(),
            held_near_misses: Vec::new(),
        }
    }

    /// Whether [`MachineSlot::apply`] is all that this event needs, as it is for nearly every one.
    #[inline(always)]
    pub(super) fn is_ordinary(&self, event: &Event) -> bool {
        matches!(event.body, Body::Reading { .. })
            && event.id.is_none()
            && !event.details.has_content()
            && event.time >= self.machine.newest()
            && self.versions.is_none()
            && !self.is_being_rebuilt
    }

    /// A panic quarantines the machine. Its event is archived all the same.
    #[inline(always)]
    pub(super) fn apply(&mut self, event: &Event, context: &JobContext, outputs: &mut Outputs) -> Verdict {
        self.changed = true;
        self.idle.note_event();
        if self.quarantine.is_none() {
            let applied = catch_panic(|| {
                inject_panic(event, context);
                self.machine.apply(&context.plant, event, outputs)
            });
            match applied {
                Ok(Verdict::New) if Some(event.time) <= self.unseen_until => return Verdict::PossibleDuplicate,
                Ok(verdict) => return verdict,
                Err(panic) => {
                    self.isolate(&context.plant, format!("processing the event {} ({panic})", event.to_json()))
                }
            }
        }
        self.unseen_until = self.unseen_until.max(Some(event.time));
        Verdict::PossibleDuplicate
    }

    /// Applies any event as well as it can be applied at once, and says whether a rebuild must follow.
    #[inline(never)]
    pub(super) fn take(&mut self, event: &Event, context: &JobContext, outputs: &mut Outputs) -> Outcome {
        let review = match &self.versions {
            Some(versions) => versions.review(event, &self.machine, self.unseen_until),
            None => VersionMemory::default().review(event, &self.machine, self.unseen_until),
        };
        let verdict = match review {
            Review { is_known: true, .. } => Verdict::Duplicate,
            Review { is_held_back: true, .. } => Verdict::PossibleDuplicate,
            _ => self.apply(event, context, outputs),
        };
        match verdict {
            // The processor does not compare details, so this may be a version with another note or revision.
            Verdict::Duplicate if !review.is_known && event.details.has_content() => {
                let may_correct = event.id.is_some() || event.details.revision > 0;
                let rebuild = may_correct.then_some(Urgency::Correction);
                Outcome { verdict: Verdict::PossibleDuplicate, needs_sequence: review.needs_sequence, rebuild }
            }
            Verdict::Duplicate | Verdict::Refused(_) => Outcome { verdict, needs_sequence: false, rebuild: None },
            Verdict::New | Verdict::PossibleDuplicate => {
                if VersionMemory::concerns(event) {
                    self.versions.get_or_insert_default().note(event);
                    self.changed = true;
                }
                // Only a withdrawal can take back what has quarantined a machine, or concern one that has no figures.
                let has_figures = self.quarantine.is_none() && self.machine.has_projection();
                let rebuild = review.rebuild.filter(|_| has_figures || event.event_type() == EventType::Withdrawal);
                // A quarantined machine cannot tell which readings it has had.
                let needs_sequence = review.needs_sequence || self.quarantine.is_some() && event.id.is_some();
                Outcome { verdict, needs_sequence, rebuild }
            }
        }
    }

    /// Whether its machine has published a projection.
    pub(super) fn is_listed(&self) -> bool {
        self.machine.first_time().is_some() && self.machine.has_projection()
    }

    pub(super) fn is_empty(&self) -> bool {
        self.machine.first_time().is_none() && self.versions.is_none()
    }

    /// The time of its newest event, also in quarantine.
    pub(super) fn newest(&self) -> Time {
        self.quarantine.as_ref().map_or(self.machine.newest(), |quarantine| quarantine.last_known().0)
    }

    /// The machine's own saved form, also in quarantine.
    pub(super) fn saved_machine(&self) -> Vec<u8> {
        let mut saved = Vec::new();
        self.save_machine(&mut saved);
        saved
    }

    fn save_machine(&self, saved: &mut Vec<u8>) {
        match &self.quarantine {
            Some(quarantine) => saved.extend_from_slice(&quarantine.state),
            None => self.machine.save(saved),
        }
    }

    /// The priority that its state calls for. It depends on nothing else, so a recovery admits the same machines.
    #[inline]
    pub(super) fn rank(&mut self, plant: &Plant) -> Priority {
        let parameters = self.machine.parameter_count();
        let has_changed = std::mem::replace(&mut self.ranked_parameters, parameters) != parameters;
        if self.quarantine.is_some() || has_changed && self.machine.is_described_by(plant) {
            Priority::Described
        } else if self.machine.has_projection() {
            Priority::Undescribed
        } else {
            Priority::Unused
        }
    }

    /// Keeps the machine's state as the panic left it, and takes the machine out of service.
    #[cold]
    pub(super) fn isolate(&mut self, plant: &Plant, cause: String) {
        let machine = std::mem::replace(&mut self.machine, Machine::new(&self.name, plant));
        let mut state = Vec::new();
        machine.save(&mut state);
        self.quarantine = Some(Box::new(Quarantine::new(cause, state)));
    }

    /// Takes a saved state into service. If the settings make that panic, the machine is quarantined.
    pub(super) fn resume(&mut self, state: &[u8], plant: &Plant) -> Result<(), StateError> {
        self.quarantine = match catch_panic(|| Machine::load(state, plant)) {
            Ok(loaded) => {
                self.machine = loaded?;
                None
            }
            Err(panic) => Some(Box::new(Quarantine::new(format!("loading its state ({panic})"), state.to_vec()))),
        };
        Ok(())
    }

    pub(super) fn save(&self) -> Vec<u8> {
        let mut saved = Vec::new();
        if self.quarantine.is_some() || self.unseen_until.is_some() || self.versions.is_some() {
            let (quarantine, versions) = (self.quarantine.clone(), self.versions.clone());
            let header = Header { unseen_until: self.unseen_until, quarantine, versions };
            saved.extend_from_slice(SIGNATURE);
            serde_json::to_writer(&mut saved, &header).expect("a header is valid JSON");
            saved.push(b'\n');
        }
        self.save_machine(&mut saved);
        saved
    }

    pub(super) fn load(name: &str, saved: &[u8], plant: &Plant) -> Result<MachineSlot, EngineError> {
        let (header, state) = match saved.strip_prefix(SIGNATURE) {
            None => (Header::default(), saved),
            Some(rest) => {
                let end = rest.iter().position(|byte| *byte == b'\n');
                let parsed = end.and_then(|end| Some((serde_json::from_slice(&rest[..end]).ok()?, &rest[end + 1..])));
                parsed.ok_or_else(|| EngineError::damaged(format_args!("machine {name:?} has an unreadable header")))?
            }
        };
        let mut slot = MachineSlot::new(name, plant, header.unseen_until);
        slot.versions = header.versions;
        match header.quarantine {
            Some(quarantine) => slot.quarantine = Some(Box::new(Quarantine { state: state.to_vec(), ..*quarantine })),
            None => slot.resume(state, plant).map_err(|error| match error {
                StateError::Newer { .. } => EngineError::newer(format_args!("the state of machine {name:?}")),
                damaged => EngineError::damaged(format_args!("machine {name:?}: {damaged}")),
            })?,
        }
        Ok(slot)
    }
}
