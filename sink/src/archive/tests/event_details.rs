//! Fields that release 1's tables have no column for.

use wearline_schemas::MachineState::{self, Fault, Running};
use wearline_schemas::{Action, StateSignal};

use super::*;

fn state(machine: &'static str, second: i64, name: Option<&'static str>, state: MachineState) -> Event<'static> {
    let signal = name.map(|name| StateSignal { name, faults_only: name == "b" });
    Event::new(machine, at(0, second), Body::State { state, element: None, reason: None, signal })
}

/// In the order in which the archive gives them back.
fn events() -> Vec<Event<'static>> {
    let work = |parameter, task| Event {
        id: Some("job"),
        ..Event::new(
            "m",
            at(0, 1),
            Body::Maintenance { action: Action::Calibrate, element: Some("seal"), parameter, task },
        )
    };
    vec![
        state("m", 0, None, Running),
        state("m", 1, Some("b"), Running),
        state("m", 1, Some("a"), Running),
        state("m", 1, Some("a"), Fault),
        state("m", 2, Some("a"), Running),
        state("m", 2, None, Fault),
        state("n", 1, Some("a"), Fault),
        work(Some("gap"), None),
        work(Some("heat"), None),
        work(None, Some("zero")),
    ]
}

#[test]
fn events_come_back_whole_and_in_order_before_and_after_compaction() {
    // Compaction keeps the order within one instant only among files that it merges in one step.
    for size in [2, 3, 10] {
        let (store, events) = (TestStore::new(), events());
        for (index, some) in events.chunks(size).enumerate() {
            let rows = Rows::load(&rows_of(some, false).save()).unwrap();
            store.archive().write(&rows, 0, &index.to_string()).unwrap();
        }
        assert_eq!(read(&store.archive()), json(&events));
        store.archive().compact(0, at(9, 0), &|| Some(Vec::new())).unwrap();
        assert_eq!(read(&store.archive()), json(&events));
        assert_eq!([Table::States, Table::Maintenance, Table::EventDetails].map(|table| store.rows(table)), [6, 1, 8]);
    }
}

#[test]
fn deduplication_keeps_events_that_differ_only_in_their_details() {
    let (archive, events) = (TestStore::new().archive(), events());
    for stem in ["first", "again"] {
        archive.write(&rows_of(&events, true), 0, stem).unwrap();
        assert_eq!(read(&archive), json(&events));
    }
}
