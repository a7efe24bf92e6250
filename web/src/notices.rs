//! The plant's notices: those of this instance, joined with those in the machines' projections.

use std::collections::BTreeSet;

use wearline_common::{ListedNotice, Subject};
use wearline_schemas::{Notice, Span};

use super::AppState;
use super::summary::MachineSummary;

/// A retired machine that has stopped sending gets no new projection, so only the clock can end its notice.
const STRAYS_SHOWN: Span = Span::from_days(30);

/// Every notice, in the order of [`join`]. The projections cover the machines that other instances hold.
pub(super) fn of_plant(app: &AppState) -> Vec<ListedNotice> {
    let (mut machines, mut local) =
        (app.service.output_cache.with_possible_notices(), app.service.health.notices().list());
    let now = app.status_context().now;
    machines.retain(|machine| machine.retired.is_none() || now - machine.time < STRAYS_SHOWN);
    local.retain(|listed| is_current(app, listed));
    join(local, machines.iter().map(|machine| &**machine))
}

/// The machine need not have a projection.
pub(super) fn of_machine(app: &AppState, machine: &str) -> Vec<ListedNotice> {
    let mut local = app.service.health.notices().list();
    local.retain(|listed| listed.subject.machine.as_deref() == Some(machine) && is_current(app, listed));
    join(local, app.service.output_cache.summary(machine).as_deref())
}

/// Of a retired machine, all that matters is whether it still sends. Once it is back in service, that no longer does.
fn is_current(app: &AppState, ListedNotice { subject, notice, .. }: &ListedNotice) -> bool {
    let is_retired = subject.machine.as_ref().is_some_and(|machine| app.service.output_cache.is_retired(machine));
    is_retired == (notice.kind == Notice::RETIRED_BUT_SENDING && notice.element.is_none())
}

/// Quarantines come first, then what concerns no one machine, then the rest by kind and machine. A notice that is in
/// both lists is taken from `local`, which knows when it was raised.
pub(super) fn join<'a>(
    mut local: Vec<ListedNotice>,
    machines: impl IntoIterator<Item = &'a MachineSummary>,
) -> Vec<ListedNotice> {
    let known: BTreeSet<_> = local.iter().map(|it| identity(it.subject.machine.as_deref(), &it.notice)).collect();
    let mut published = Vec::new();
    for summary in machines {
        for notice in summary.notices.iter().filter(|it| !known.contains(&identity(Some(&summary.machine), it))) {
            let subject = Subject::machine(&summary.machine);
            published.push(ListedNotice { subject, notice: notice.clone(), time: summary.time });
        }
    }
    local.append(&mut published);
    local.sort_by(|a, b| sort_key(a).cmp(&sort_key(b)));
    local
}

fn identity<'a>(machine: Option<&'a str>, notice: &'a Notice) -> [Option<&'a str>; 4] {
    [machine, Some(&notice.kind), notice.element.as_deref(), notice.parameter.as_deref()]
}

fn sort_key(ListedNotice { subject, notice, .. }: &ListedNotice) -> impl Ord + '_ {
    (!is_quarantine(notice), subject.machine.is_some(), &notice.kind, subject)
}

pub(super) fn is_quarantine(notice: &Notice) -> bool {
    notice.kind == Notice::QUARANTINED
}
