//! The plant's notices: those of this instance, joined with those in the machines' projections.

use std::collections::BTreeSet;

use wearline_common::{ListedNotice, Subject};
use wearline_schemas::Notice;

use super::AppState;
use super::summary::MachineSummary;

/// Every notice, in the order of [`join`]. The projections cover the machines that other instances hold.
pub(super) fn of_plant(app: &AppState) -> Vec<ListedNotice> {
    let machines = app.service.output_cache.with_possible_notices();
    join(app.service.health.notices().list(), machines.iter().map(|machine| &**machine))
}

/// The machine need not have a projection.
pub(super) fn of_machine(app: &AppState, machine: &str) -> Vec<ListedNotice> {
    let mut local = app.service.health.notices().list();
    local.retain(|listed| listed.subject.machine.as_deref() == Some(machine));
    join(local, app.service.output_cache.summary(machine).as_deref())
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
