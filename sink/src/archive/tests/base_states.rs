//! Base states, and the steps by which events expire.

use super::*;
use crate::archive::{BaseKind, BaseState, Selection};
use crate::encode::tests::samples;

fn after(base: &BaseState, state: &[u8]) -> BaseState {
    let mut next = base.successor();
    (next.period, next.known_gap, next.state) = (Some((at(0, 0), at(1, 0))), Some(at(2, 0)), state.to_vec());
    next.kind = BaseKind::Copied;
    next.keep_version(&stop(at(0, 1), "jam"));
    next
}

#[test]
fn only_the_successor_of_the_latest_base_state_is_stored() {
    let folder = tempfile::tempdir().unwrap();
    for archive in [in_folder(folder.path()), TestStore::new().archive()] {
        let none = archive.base_state("../press").unwrap();
        assert_eq!(none, BaseState::default());
        let first = after(&none, b"first");
        let second = after(&first, b"second");
        let stored = [&first, &after(&none, b"rival"), &second, &after(&none, b"slow rival")]
            .map(|base| archive.store_base_state("../press", base).unwrap());
        assert_eq!(stored, [true, false, true, false]);
        assert_eq!((archive.base_state("../press"), archive.base_state("other")), (Ok(second.clone()), Ok(none)));
        assert_eq!(second.versions().collect::<Vec<_>>(), [stop(at(0, 1), "jam")]);
    }
}

#[test]
fn a_damaged_base_state_is_named() {
    let folder = tempfile::tempdir().unwrap();
    let archive = in_folder(folder.path());
    archive.store_base_state("press", &after(&BaseState::default(), b"state")).unwrap();
    let own = std::fs::read_dir(folder.path().join("_bases")).unwrap().next().unwrap().unwrap();
    let path = own.path().join("1.state");
    let intact = std::fs::read(&path).unwrap();
    for length in 0..intact.len() {
        std::fs::write(&path, &intact[..length]).unwrap();
        let problem = archive.base_state("press").unwrap_err().0;
        assert!(problem.contains("1.state, the base state of \"press\", is damaged"), "{problem}");
    }
}

#[test]
fn outputs_expire_at_once_and_events_only_as_they_were_listed() {
    let store = TestStore::new();
    let archive = Archive::new(store.clone(), true, Some(Span::from_days(2)));
    let events = [reading("old", at(0, 0), 1.0), reading("late", at(0, 1), 1.0), reading("new", at(4000, 0), 1.0)];
    let mut rows = rows_of([&events[0], &events[2]], false);
    samples().iter().for_each(|(_, output)| rows.output(output, at(0, 0)));
    archive.write(&rows, 0, "a").unwrap();
    assert!(archive.remove_expired_outputs(0..1, at(4000, 0)).unwrap() > 0);
    assert_eq!(store.everything().len(), 2);

    let expired = archive.expired_events(0..1, at(4000, 5)).unwrap().unwrap();
    archive.write(&rows_of([&events[1]], false), 0, "b").unwrap();
    assert_eq!((expired.before, archive.machines_of(&expired)), (at(3998, 0), Ok(["old".to_owned()].into())));
    assert_eq!((archive.last_gap(), archive.remove_events_leaving_gap(&expired, at(4000, 5))), (Ok(None), Ok(1)));
    assert_eq!((archive.last_gap(), read(&archive)), (Ok(Some(at(4000, 5))), json(&events[1..])));

    let mut later = CollectedEvents::default();
    archive.read_period(&Selection::default(), at(1, 0)..=Time::MAX, &mut later).unwrap();
    assert_eq!(later.0, json(&events[2..]));
}
