//! Versions of one event, and withdrawals.

use rand::rngs::ChaCha8Rng;
use rand::{RngExt, SeedableRng};
use wearline_schemas::{Action, Details, EventType, MachineState};

use super::*;

/// Events with all their details, the sequence too.
#[derive(Default)]
struct WholeEvents(Vec<String>);

impl Collect for WholeEvents {
    fn event(&mut self, event: Event<'_>) {
        self.0.push(format!("{event:?}"));
    }

    fn reject(&mut self, _: Reject) {}
}

fn assert_holds(store: &Arc<TestStore>, expected: &[Event]) {
    let mut seen = WholeEvents::default();
    store.archive().read_events(&mut seen, &|_| {}).unwrap();
    assert_eq!(sorted(seen.0), sorted(expected.iter().map(|event| format!("{event:?}")).collect()));
}

fn compact(store: &Arc<TestStore>) {
    assert!(store.archive().compact(0, at(9, 0), &|| Some(Vec::new())).unwrap().finished);
}

fn with<'a>(event: Event<'a>, sequence: i64, details: Details<'a>) -> Event<'a> {
    Event { details: Details { sequence: Some(sequence), ..details }, ..event }
}

fn note(text: &str) -> Details<'_> {
    Details { note: Some(text), ..Details::default() }
}

fn one_of_each_type() -> [(Table, Event<'static>); 5] {
    let event = |body| Event::new("press", at(0, 1), body);
    [
        (Table::Readings, Event { id: Some("r"), ..reading("press", at(0, 1), 3.1) }),
        (Table::States, event(Body::State { state: MachineState::Idle, element: None, reason: None, signal: None })),
        (Table::Stops, Event { id: None, ..stop(at(0, 1), "jam") }),
        (
            Table::Maintenance,
            event(Body::Maintenance { action: Action::Repair, element: None, parameter: None, task: None }),
        ),
        (Table::Usage, event(Body::Usage { value: 7.0 })),
    ]
}

#[test]
fn versions_in_any_order_are_kept_once_with_their_first_sequence_and_share_a_main_row() {
    let all = Details { by: Some("Olena"), revision: 2, cost: Some(9.5), date_only: true, ..note("why") };
    let kinds = [Details::default(), note("why"), Details { revision: 1, ..Details::default() }, all];
    for seed in 0..30 {
        let (store, mut random) = (TestStore::new(), ChaCha8Rng::seed_from_u64(seed));
        let (mut expected, mut sent) = (Vec::new(), Vec::new());
        for (_, event) in one_of_each_type() {
            let mut known = Vec::new();
            // It may have come at a time when its order did not matter.
            if random.random() && event.event_type() != EventType::Stop {
                sent.push((event, random.random()));
                expected.push(event);
                known.push(0);
            }
            for sequence in 1..6 {
                let kind = random.random_range(0..kinds.len());
                sent.push((with(event, sequence, kinds[kind]), random.random()));
                if !known.contains(&kind) {
                    known.push(kind);
                    expected.push(with(event, sequence, kinds[kind]));
                }
            }
        }
        for (index, some) in sent.chunks(random.random_range(1..8)).enumerate() {
            let mut rows = Rows::default();
            some.iter().for_each(|(event, possible_duplicate)| rows.event(event, at(1, 0), *possible_duplicate));
            store.archive().write(&Rows::load(&rows.save()).unwrap(), 0, &format!("{index:02}")).unwrap();
        }
        for _ in 0..2 {
            assert_holds(&store, &expected);
            assert_eq!(one_of_each_type().map(|(table, _)| store.rows(table)), [1; 5], "seed {seed}");
            compact(&store);
        }
    }
}

#[test]
fn each_version_of_a_stop_with_an_id_has_a_row_for_release_1s_query() {
    let (first, second) = (stop(at(0, 1), "jam"), stop(at(0, 1), "tear"));
    let again = Details { revision: 1, ..Details::default() };
    let versions = [with(first, 1, Details::default()), with(second, 2, Details::default()), with(first, 3, again)];
    for size in [1, 3] {
        let store = TestStore::new();
        for (index, some) in versions.chunks(size).chain(versions.chunks(1)).enumerate() {
            store.archive().write(&rows_of(some, false), 0, &index.to_string()).unwrap();
        }
        compact(&store);
        assert_holds(&store, &versions);
        assert_eq!((store.rows(Table::Stops), read(&store.archive())), (3, json(&versions)));
    }
}

#[test]
fn plain_events_and_stops_need_no_details() {
    let store = TestStore::new();
    let events = one_of_each_type().map(|(_, event)| event);
    store.archive().write(&rows_of(&events, false), 0, "a").unwrap();
    let resent = events.map(|event| with(event, 5, Details::default()));
    store.archive().write(&rows_of(&resent, true), 0, "b").unwrap();
    assert_eq!((store.rows(Table::EventDetails), store.everything().len()), (0, 5));
}

#[test]
fn a_write_that_is_cut_off_and_done_again_under_another_name_invents_no_version() {
    let events = one_of_each_type().map(|(_, event)| with(event, 1, note("why")));
    for step in 0.. {
        let store = TestStore::new();
        store.fail_at(Some(step));
        let failed = store.archive().write(&rows_of(&events, true), 0, "a").is_err();
        store.fail_at(None);
        store.archive().write(&rows_of(&events, true), 0, ["a", "b"][step / 2 % 2]).unwrap();
        assert_holds(&store, &events);
        if !failed {
            break;
        }
    }
}

#[test]
fn withdrawals_are_kept_once_and_outlast_the_retention() {
    let withdrawal = |of, until| Body::Withdrawal { of, until, element: Some("seal"), parameter: None };
    let by_id = Event { id: Some("r"), ..Event::new("press", Time::EPOCH, withdrawal(None, None)) };
    let by_time = Event::new("press", at(0, 1), withdrawal(Some(EventType::Reading), Some(at(40, 0))));
    let store = TestStore::new();
    for day in [2, 3] {
        let mut rows = rows_of(&[reading("press", at(0, 1), 1.0)], true);
        rows.event(&with(by_id, day, note("typo")), at(day, 0), false);
        rows.event(&by_time, at(day, 0), true);
        store.archive().write(&Rows::load(&rows.save()).unwrap(), 0, &day.to_string()).unwrap();
    }
    let days: Vec<_> = store.files(Table::Withdrawals).iter().map(|file| file.location.day.start()).collect();
    assert_eq!(days, [at(0, 0), at(2, 0)]);
    let archive = Archive::new(store.clone(), true, Some(Span::from_days(1)));
    assert_eq!(archive.compact(0, at(30, 0), &|| Some(Vec::new())).unwrap().expired_files, 0);
    assert_eq!(archive.remove_expired_outputs(0..1, at(30, 0)), Ok(0));
    assert_eq!(archive.remove_events(&archive.expired_events(0..1, at(30, 0)).unwrap().unwrap()), Ok(1));
    assert_holds(&store, &[with(by_id, 2, note("typo")), with(by_time, at(2, 0).micros(), Details::default())]);
}
