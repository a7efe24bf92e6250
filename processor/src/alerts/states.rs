//! The state of a machine's alerts, with the debouncing and hysteresis that all rules share.

use std::collections::BTreeSet;

use minicbor::{Decode, Encode};
use wearline_schemas::{Alert, AlertState, Output, Rule, Severity, Span, Time, content_id};

use super::AlertEvaluator;
use crate::context::MachineContext;

/// This many ids of cleared alerts are kept, so that an alert raised twice in one window gets a new id.
const MAX_CLEARED_IDS: usize = 16;
/// The start of an id is enough to recognise it, and keeps the state small.
const KEPT_ID_DIGITS: usize = 12;
/// A recurring condition's alert outlasts pauses of up to this length, which is a long weekend.
const LONGEST_PAUSE: Span = Span::from_days(4);
/// A sudden condition that lasts this long may be a shift or a product, which returns within a day.
const SHORTEST_SHIFT: Span = Span::from_minutes(6 * 60);

/// Identifies an alert. At most one alert is open for each key.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct AlertKey<'a> {
    pub rule: Rule,
    pub element: Option<&'a str>,
    /// The parameter, or the fault that a symptom rule names.
    pub name: Option<&'a str>,
}

/// What a rule says about its condition now.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum ConditionStatus {
    Met,
    /// Hysteresis: too weak to raise the alert and too strong to clear it. A new life still clears it.
    InDeadband,
    /// There is not enough evidence. The alert stays as it is.
    Unknown,
    NotMet,
}

/// The result of checking one rule for one key.
pub(super) struct Evaluation<'a> {
    pub key: AlertKey<'a>,
    pub status: ConditionStatus,
    pub time: Time,
    /// Debounce times: how long a status must last to raise the alert, and to clear it.
    pub raise_after: Span,
    pub clear_after: Span,
    /// The start of the element's life. When it changes, an alert whose condition is not met clears at once.
    pub life: Option<Time>,
    /// Whether the key's name is a parameter's, which the alert then carries.
    pub names_parameter: bool,
    /// Set for a condition that may come and go with the load. Its alert then outlasts the pauses.
    pub recurrence: Option<Recurrence>,
}

/// What speaks for the return of a condition that has ended.
#[derive(Clone, Copy)]
pub(super) struct Recurrence {
    /// It has just begun with a jump.
    pub is_sudden: bool,
    /// The signal follows the day or the week.
    pub has_cycle: bool,
    /// The latest repair. One after the alert was raised is a reason for its end.
    pub repaired: Option<Time>,
}

impl<'a> Evaluation<'a> {
    pub(super) fn at(time: Time, key: AlertKey<'a>, status: ConditionStatus) -> Evaluation<'a> {
        Evaluation {
            key,
            status,
            time,
            raise_after: Span::ZERO,
            clear_after: Span::ZERO,
            life: None,
            names_parameter: key.rule != Rule::Symptom,
            recurrence: None,
        }
    }
}

/// An alert that is open, or pending because its condition has not lasted long enough.
#[derive(Clone, Debug, Encode, Decode)]
#[cbor(map)]
struct TrackedAlert {
    #[n(0)]
    rule: Rule,
    #[n(1)]
    element: Option<String>,
    #[n(2)]
    name: Option<String>,
    #[n(3)]
    alert: Option<Alert>,
    /// The window in which the condition first disagreed with the alert's state, for debouncing.
    #[n(4)]
    pending_since: Option<Time>,
    #[n(5)]
    life: Option<Time>,
    /// When a recurring condition last ended. It is kept for a while after the alert has cleared.
    #[n(6)]
    ended: Option<Time>,
    /// How long the condition had paused before it raised this alert again.
    #[n(7)]
    pause: Option<Span>,
    #[cbor(n(8), default)]
    was_sudden: bool,
    /// For a level alert that waits for its `delay`, when that ends.
    #[n(9)]
    raises_at: Option<Time>,
    #[cbor(skip)]
    was_evaluated: bool,
}

impl TrackedAlert {
    fn key(&self) -> AlertKey<'_> {
        AlertKey { rule: self.rule, element: self.element.as_deref(), name: self.name.as_deref() }
    }

    /// How long a condition that ended at `ended` must stay away for its open alert to clear.
    fn hold(&self, recurrence: Option<Recurrence>, ended: Time) -> Span {
        let (Some(alert), Some(Recurrence { is_sudden: _, has_cycle, repaired })) = (&self.alert, recurrence) else {
            return Span::ZERO;
        };
        let lasted = ended - alert.time;
        match self.pause {
            _ if repaired > Some(alert.time) => Span::ZERO,
            _ if has_cycle => LONGEST_PAUSE,
            Some(pause) => (pause + pause).min(LONGEST_PAUSE),
            None if self.was_sudden && lasted >= SHORTEST_SHIFT => (lasted + lasted + lasted).min(Span::from_days(1)),
            None => Span::ZERO,
        }
    }
}

/// A machine's open and pending alerts. Their number is bounded by its parameters and the symptom rules.
#[derive(Clone, Debug, Default, Encode, Decode)]
#[cbor(map)]
pub(crate) struct AlertStates {
    /// Sorted by key, which puts `silent` last.
    #[cbor(n(0), default)]
    by_key: Vec<TrackedAlert>,
    #[cbor(n(1), default)]
    cleared_ids: Vec<String>,
    /// Set if an earlier state of this machine may have raised alerts for the same events.
    #[n(2)]
    pub id_salt: Option<i64>,
    /// An alert has opened or cleared since the last projection.
    #[cbor(skip)]
    pub has_changed: bool,
}

impl AlertStates {
    pub(crate) fn open(&self) -> impl Iterator<Item = (AlertKey<'_>, &Alert)> {
        self.by_key.iter().filter_map(|tracked| Some((tracked.key(), tracked.alert.as_ref()?)))
    }

    /// When the first `delay` ends.
    pub(crate) fn delayed_until(&self) -> Option<Time> {
        self.by_key.iter().filter_map(|tracked| tracked.raises_at).min()
    }

    #[inline]
    pub(crate) fn is_silent(&self) -> bool {
        self.by_key.last().is_some_and(|tracked| tracked.rule == Rule::Silent)
    }

    /// Goes on from the alerts that `former` has published: clears those that are not open here, and raises the new ones.
    pub(crate) fn take_over(&mut self, former: AlertStates, time: Time, out: &mut Vec<Output>) {
        (self.cleared_ids, self.id_salt) = (former.cleared_ids, former.id_salt);
        let mut kept_ids = BTreeSet::new();
        for old in former.by_key {
            let Some(alert) = &old.alert else { continue };
            let at = self.by_key.binary_search_by(|tracked| tracked.key().cmp(&old.key()));
            match at.ok().and_then(|at| self.by_key[at].alert.as_mut()).filter(|new| new.severity == alert.severity) {
                Some(new) => {
                    new.id.clone_from(&alert.id);
                    kept_ids.insert(alert.id.clone());
                }
                None => {
                    let message = "The machine's history or settings have changed, and no longer call for this alert.";
                    out.push(self.note_cleared(alert.clone(), time, message.to_owned()));
                }
            }
        }
        let open = self.by_key.iter_mut().filter_map(|tracked| tracked.alert.as_mut());
        for alert in open.filter(|alert| !kept_ids.contains(&alert.id)) {
            alert.id = unused_id(std::mem::take(&mut alert.id), &self.cleared_ids);
            out.push(Output::Alert(alert.clone()));
        }
    }

    /// A late event may clear an alert, but the time of clearing is never before the time of raising.
    fn note_cleared(&mut self, alert: Alert, time: Time, message: String) -> Output {
        if self.cleared_ids.len() == MAX_CLEARED_IDS {
            self.cleared_ids.remove(0);
        }
        self.cleared_ids.push(alert.id.chars().take(KEPT_ID_DIGITS).collect());
        Output::Alert(Alert { time: time.max(alert.time), state: AlertState::Cleared, message, ..alert })
    }

    /// Starts a full evaluation. `silent` and `intensity_rising` clear themselves, so they count as evaluated.
    pub(super) fn begin_round(&mut self) {
        self.by_key
            .iter_mut()
            .for_each(|tracked| tracked.was_evaluated = matches!(tracked.rule, Rule::Silent | Rule::IntensityRising));
    }
}

impl AlertEvaluator<'_> {
    /// Raises or clears the alert if the evaluation calls for it. `raised` and `cleared` make the messages; the
    /// argument of `cleared` is true if a new life clears the alert.
    pub(super) fn apply(
        &mut self,
        evaluation: Evaluation,
        severity: Severity,
        raised: impl FnOnce() -> String,
        cleared: impl FnOnce(bool) -> String,
    ) {
        let Evaluation { key, status, time, life, .. } = evaluation;
        let at = match self.states.by_key.binary_search_by(|tracked| tracked.key().cmp(&key)) {
            Ok(at) => at,
            Err(at) if status == ConditionStatus::Met => {
                let (rule, element, name) = (key.rule, key.element.map(str::to_owned), key.name.map(str::to_owned));
                self.states.by_key.insert(
                    at,
                    TrackedAlert {
                        rule,
                        element,
                        name,
                        alert: None,
                        pending_since: None,
                        life,
                        ended: None,
                        pause: None,
                        was_sudden: false,
                        raises_at: None,
                        was_evaluated: true,
                    },
                );
                at
            }
            Err(_) => return,
        };
        // Durations count whole windows, so it does not matter at which reading of a window this runs.
        let window = time.floor(self.plant.settings().window);
        let tracked = &mut self.states.by_key[at];
        tracked.was_evaluated = true;
        let lasted = (window - tracked.pending_since.unwrap_or(window)).max(Span::ZERO);
        let clear_after = evaluation.clear_after.max(tracked.hold(evaluation.recurrence, window - lasted));
        let is_delayed =
            matches!(key.rule, Rule::MaintenanceLevel | Rule::LimitReached) && lasted < evaluation.raise_after;
        tracked.raises_at = (is_delayed && status == ConditionStatus::Met && tracked.alert.is_none()).then(|| {
            (window - lasted + evaluation.raise_after + self.plant.settings().window)
                .floor(self.plant.settings().window)
        });
        tracked.ended.take_if(|ended| window - *ended > LONGEST_PAUSE || tracked.life != life);
        match (tracked.alert.is_some(), status) {
            (_, ConditionStatus::Unknown) => {}
            (false, ConditionStatus::Met) if lasted >= evaluation.raise_after => {
                (tracked.pause, tracked.life) = (tracked.ended.take().map(|ended| window - ended), life);
                tracked.was_sudden = evaluation.recurrence.is_some_and(|recurrence| recurrence.is_sudden);
                self.raise(at, &evaluation, window, severity, raised())
            }
            (false, ConditionStatus::Met) => tracked.pending_since = Some(window - lasted),
            (false, _) if tracked.ended.is_some() => tracked.pending_since = None,
            (false, _) => drop(self.states.by_key.remove(at)),
            (true, ConditionStatus::Met) => (tracked.pending_since, tracked.life) = (None, life),
            (true, _) if tracked.life != life => self.clear(at, time, cleared(true)),
            (true, ConditionStatus::NotMet) if lasted >= clear_after => {
                let remembered =
                    TrackedAlert { alert: None, pending_since: None, ended: Some(window - lasted), ..tracked.clone() };
                self.clear(at, time, cleared(false));
                if evaluation.recurrence.is_some() {
                    self.states.by_key.insert(at, remembered);
                }
            }
            (true, ConditionStatus::NotMet) => tracked.pending_since = Some(window - lasted),
            (true, ConditionStatus::InDeadband) => tracked.pending_since = None,
        }
    }

    pub(crate) fn clear_all(&mut self, time: Time, message: &str) {
        while !self.states.by_key.is_empty() {
            self.clear(0, time, message.to_owned());
        }
    }

    /// Clears the alerts of a retired machine, or of its retired elements.
    pub(crate) fn clear_retired(&mut self, context: &MachineContext, time: Time) {
        let is_retired = |tracked: &TrackedAlert| context.is_retired(tracked.element.as_deref());
        while let Some(at) = self.states.by_key.iter().position(is_retired) {
            let element = self.states.by_key[at].element.as_deref().filter(|_| !context.is_retired(None));
            self.clear(
                at,
                time,
                format!("{} was retired, and is no longer watched.", element.unwrap_or("The machine")),
            );
        }
    }

    /// Clears the alerts that no rule evaluated in this round, because the settings changed.
    pub(super) fn clear_unevaluated(&mut self, time: Time) {
        while let Some(at) = self.states.by_key.iter().position(|tracked| !tracked.was_evaluated) {
            self.clear(at, time, "The settings no longer call for this alert.".to_owned());
        }
    }

    fn raise(&mut self, at: usize, evaluation: &Evaluation, window: Time, severity: Severity, message: String) {
        let tracked = &mut self.states.by_key[at];
        let names = [
            self.machine,
            tracked.rule.as_str(),
            tracked.element.as_deref().unwrap_or(""),
            tracked.name.as_deref().unwrap_or(""),
        ];
        let [machine, rule, element, name] = names.map(str::as_bytes);
        let mut id = content_id(&[machine, rule, element, name, &window.micros().to_le_bytes()]);
        if let Some(salt) = self.states.id_salt {
            id = content_id(&[id.as_bytes(), &salt.to_le_bytes()]);
        }
        let alert = Alert {
            id: unused_id(id, &self.states.cleared_ids),
            machine: self.machine.to_owned(),
            element: tracked.element.clone(),
            parameter: tracked.name.clone().filter(|_| evaluation.names_parameter),
            time: evaluation.time,
            rule: tracked.rule,
            state: AlertState::Raised,
            severity,
            message,
        };
        (tracked.alert, tracked.pending_since) = (Some(alert.clone()), None);
        self.out.push(Output::Alert(alert));
        self.states.has_changed = true;
    }

    fn clear(&mut self, at: usize, time: Time, message: String) {
        let Some(alert) = self.states.by_key.remove(at).alert else { return };
        self.out.push(self.states.note_cleared(alert, time, message));
        self.states.has_changed = true;
    }
}

fn unused_id(mut id: String, cleared_ids: &[String]) -> String {
    while cleared_ids.iter().any(|cleared| id.starts_with(cleared)) {
        id = content_id(&[id.as_bytes()]);
    }
    id
}
