//! What a running service doubts or assumes, kept for the pages, the API and the metrics.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::SystemTime;

use serde::Serialize;
use wearline_schemas::{Notice, Span, Time};

use crate::printable;

/// So that a flood of one kind hides no other.
const MAX_PER_KIND: usize = 200;
const MAX_MESSAGE_BYTES: usize = 2_000;
/// How long a notice about something that happened stays after it last happened.
const LIFETIME: Span = Span::from_days(1);

/// What a notice is about.
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize)]
pub struct Subject {
    /// The machine, if it concerns one.
    pub machine: Option<String>,
    /// The part of the service, as [`Health`](crate::Health) names it, or a topic.
    pub part: Option<String>,
}

impl Subject {
    /// One machine.
    pub fn machine(name: &str) -> Subject {
        Subject { machine: Some(name.to_owned()), part: None }
    }

    /// A part of the service, such as `source mqtt`.
    pub fn part(name: &str) -> Subject {
        Subject { machine: None, part: Some(name.to_owned()) }
    }
}

/// A notice as `/api/notices` shows it.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct ListedNotice {
    /// What it is about.
    #[serde(flatten)]
    pub subject: Subject,
    /// What it says.
    #[serde(flatten)]
    pub notice: Notice,
    /// When it was last raised.
    pub time: Time,
}

/// The subject, the element and the parameter.
type Key = (Subject, Option<String>, Option<String>);

struct Kept {
    message: String,
    time: Time,
    is_lasting: bool,
}

/// The notices of this process, bounded in number and size. Clones share them.
///
/// There is one for each kind, subject, element and parameter. A new one is also written to the log.
#[derive(Clone, Default)]
pub struct Notices(Arc<Mutex<BTreeMap<String, BTreeMap<Key, Kept>>>>);

impl Notices {
    /// For something that happened. It goes a day after it last happened.
    pub fn raise(&self, subject: Subject, notice: Notice) {
        self.insert(subject, notice, false, now());
    }

    /// For a condition that lasts until [`Notices::clear`].
    pub fn hold(&self, subject: Subject, notice: Notice) {
        self.insert(subject, notice, true, now());
    }

    /// Removes the subject's notices of this kind.
    pub fn clear(&self, subject: &Subject, kind: &str) {
        if let Some(of_kind) = self.lock().get_mut(kind) {
            of_kind.retain(|(other, ..), _| other != subject);
        }
    }

    /// Removes the notices of this kind, whatever their subject.
    pub fn clear_kind(&self, kind: &str) {
        self.lock().remove(kind);
    }

    /// Sorted by kind and then by subject.
    pub fn list(&self) -> Vec<ListedNotice> {
        self.list_at(now())
    }

    fn list_at(&self, now: Time) -> Vec<ListedNotice> {
        let mut listed = Vec::new();
        for (kind, of_kind) in self.lock().iter() {
            for (key, kept) in of_kind.iter().filter(|(_, kept)| kept.is_current(now)) {
                let (subject, element, parameter) = key.clone();
                let notice = Notice { kind: kind.clone(), element, parameter, message: kept.message.clone() };
                listed.push(ListedNotice { subject, notice, time: kept.time });
            }
        }
        listed
    }

    fn insert(&self, subject: Subject, notice: Notice, is_lasting: bool, now: Time) {
        let Notice { kind, element, parameter, mut message } = notice;
        message.truncate(message.floor_char_boundary(MAX_MESSAGE_BYTES));
        let mut key = (subject, element, parameter);
        let mut all = self.lock();
        let of_kind = all.entry(kind.clone()).or_default();
        if !of_kind.contains_key(&key) {
            of_kind.retain(|_, kept| kept.is_current(now));
        }
        let is_full = of_kind.len() >= MAX_PER_KIND && !of_kind.contains_key(&key);
        if is_full {
            key = Key::default();
            message = format!("more than {MAX_PER_KIND} notices of the kind {kind}; the latest is: {message}");
        }
        let names = [&key.0.part, &key.0.machine, &key.1, &key.2].into_iter().flatten();
        let line = names.fold(String::new(), |line, name| line + name + ": ") + &message;
        let former = of_kind.insert(key, Kept { message, time: now, is_lasting: is_lasting && !is_full });
        drop(all);
        if former.is_none_or(|former| !former.is_current(now)) {
            tracing::warn!("notice: {}", printable(&line));
        }
    }

    fn lock(&self) -> MutexGuard<'_, BTreeMap<String, BTreeMap<Key, Kept>>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Kept {
    fn is_current(&self, now: Time) -> bool {
        self.is_lasting || now - self.time < LIFETIME
    }
}

fn now() -> Time {
    SystemTime::now().into()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn what_happened_expires_and_a_condition_stays_until_it_is_cleared() {
        let (notices, subject) = (Notices::default(), Subject::machine("press"));
        notices.insert(subject.clone(), Notice::new("happened", "once"), false, Time::EPOCH);
        notices.insert(subject.clone(), Notice::new("lasting", "still"), true, Time::EPOCH);
        let kinds = |time| notices.list_at(time).into_iter().map(|listed| listed.notice.kind).collect::<Vec<_>>();
        assert_eq!(kinds(Time::EPOCH), ["happened", "lasting"]);
        assert_eq!(kinds(Time::EPOCH + LIFETIME), ["lasting"]);
        notices.clear(&subject, "lasting");
        assert!(kinds(Time::EPOCH + LIFETIME).is_empty());
    }

    #[test]
    fn a_flood_of_one_kind_is_bounded_says_so_and_hides_no_other() {
        let notices = Notices::default();
        for number in 0..3 * MAX_PER_KIND {
            notices.raise(Subject::machine(&number.to_string()), Notice::new("flood", "é".repeat(5_000)));
        }
        notices.raise(Subject::part("archive"), Notice::new("other", "rare"));
        let listed = notices.list();
        assert_eq!(listed.len(), MAX_PER_KIND + 2);
        assert!(listed[0].notice.message.starts_with("more than 200 notices"));
        assert!(listed[1].notice.message.len() <= MAX_MESSAGE_BYTES);
        assert_eq!(listed[MAX_PER_KIND + 1].notice.message, "rare");
    }
}
