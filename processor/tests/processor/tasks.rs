//! Routine work, the chance of failure, and advice at the early end.

use rand::rngs::StdRng;
use rand::seq::SliceRandom;
use rand::{RngExt, SeedableRng};
use wearline_models::lifetime::{FleetLifetime, LifetimePrior};
use wearline_models::wear::Priors;
use wearline_processor::Verdict;
use wearline_schemas::{Action, Basis, Body, MachineState, Rule, Span, Status, StopKind};

use crate::support::*;

/// Its alert comes a week before the date, 332 operating hours after the last greasing.
const GREASE: &str = "[[task]]\nelement = 'bearing'\nname = 'grease'\nevery = '500h'\n";
const OIL: &str = "[[task]]\nelement = 'bearing'\nname = 'oil change'\nevery = '30d'\nclock = 'calendar'\n";
const RENEW: &str = "[[task]]\nelement = 'bearing'\nname = 'renew'\nevery = 'learned'\n";

fn named(hours: f64, action: Action, element: Option<&'static str>, task: Option<&'static str>) -> StaticEvent {
    StaticEvent { body: Body::Maintenance { action, element, parameter: None, task }, ..running(hours) }
}

fn service(hours: f64, task: &'static str) -> StaticEvent {
    named(hours, Action::Service, Some("bearing"), Some(task))
}

/// The hour at which each task is due, in the order of their names.
fn dues(rig: &mut Rig) -> Vec<f64> {
    let mut tasks: Vec<_> = rig.projection().elements.into_iter().flat_map(|element| element.tasks).collect();
    tasks.sort_by_key(|task| task.task.clone());
    tasks.iter().map(|task| hour_of(task.due).round()).collect()
}

fn notices(rig: &mut Rig) -> Vec<String> {
    rig.projection().notices.into_iter().map(|notice| notice.kind).collect()
}

fn with_lifetime(settings: &str, shape: f64) -> Rig {
    let lifetime = FleetLifetime {
        scale: 1000.0,
        shape,
        oldest: 1500.0,
        failures: 50,
        lives: 80,
        is_renewed_by_failure: false,
        has_assumed_starts: false,
        rate: 0.001,
        machine_variance: 0.0,
    };
    let (mut priors, [machine, element, clock]) = (Priors::default(), ["*", "bearing", "operating"].map(str::to_owned));
    priors.add_lifetime(LifetimePrior { machine, element, clock, failures_since: None, lifetime });
    Rig::of("m", plant_with(settings, Some(priors)))
}

#[test]
fn one_service_gives_a_date_a_verdict_and_no_notice() {
    let projection = Rig::after(GREASE, [service(10.0, "grease")]).projection();
    assert_eq!((projection.due, projection.act_by), (Some(at(510.0)), Some(at(510.0))));
    assert_eq!((projection.basis, projection.status, projection.notices.len()), (Some(Basis::Task), Status::Ok, 0));
    assert_eq!(
        projection.verdict.unwrap(),
        "Grease bearing by 2026-01-26 06:00 UTC: it is due every 500 operating hours, and was last done on \
         2026-01-05 10:00 UTC."
    );
    let element = &projection.elements[0];
    assert_eq!((element.work.as_deref(), element.tasks[0].last_done), (Some("service"), Some(at(10.0))));
}

#[test]
fn each_clock_counts_its_own_time() {
    let meter = "[[task]]\nelement = 'belt'\nname = 'tighten'\nevery = 5000\nclock = 'usage'\n";
    let events = [usage(0.0, 700.0), stop(100.0, Some(200.0), StopKind::Idle, None), usage(1000.0, 2700.0)];
    assert_eq!(dues(&mut Rig::after(&[GREASE, OIL, meter].concat(), events)), [600.0, 720.0, 2500.0]);
    let projection = Rig::after(meter, [running(0.0)]).projection();
    assert!(projection.status == Status::Unknown && projection.no_date.unwrap().contains("`usage` events"));
    assert_eq!(notices(&mut Rig::after(&[GREASE, meter].concat(), [service(0.0, "grease")])), ["task_without_date"]);
}

#[test]
fn work_completes_the_tasks_that_it_reaches() {
    let look = "[[task]]\nelement = 'bearing'\nname = 'visual'\nevery = '1000h'\nwork = 'inspect'\n";
    let swap = "[[task]]\nelement = 'bearing'\nname = 'x'\nevery = '2000h'\nwork = 'replace'\n";
    let moved = |event| {
        let dues = dues(&mut Rig::after(&[GREASE, OIL, look, swap].concat(), [running(0.0), event]));
        [0, 1, 2, 3].map(|at| u8::from(dues[at] == [600.0, 820.0, 1100.0, 2100.0][at]))
    };
    assert_eq!(moved(service(100.0, "oil change")), [0, 1, 0, 0]);
    assert_eq!(moved(named(100.0, Action::Service, None, Some("grease"))), [1, 0, 0, 0]);
    assert_eq!(moved(named(100.0, Action::Repair, Some("bearing"), Some("grease"))), [1, 0, 0, 0]);
    assert_eq!(moved(work(100.0, Action::Service, Some("bearing"))), [1, 1, 1, 0]);
    assert_eq!(moved(work(100.0, Action::Inspect, Some("bearing"))), [0, 0, 1, 0]);
    assert_eq!(moved(replace(100.0, "bearing")), [1; 4]);
    assert_eq!(moved(work(100.0, Action::Overhaul, None)), [1; 4]);
    for other in [work(100.0, Action::Repair, None), work(100.0, Action::Service, Some("belt")), replace(100.0, "belt")]
    {
        assert_eq!(moved(other), [0; 4]);
    }
}

#[test]
fn one_work_order_may_hold_several_tasks_and_be_sent_again() {
    let mut rig = Rig::after(&[GREASE, OIL].concat(), [running(0.0)]);
    let order = ["grease", "oil change"].map(|task| with_id("7", service(100.0, task)));
    assert_eq!(order.map(|event| rig.send(event)), [Verdict::New, Verdict::New]);
    assert_eq!(order.map(|event| rig.send(event)), [Verdict::Duplicate, Verdict::Duplicate]);
    assert_eq!(dues(&mut rig), [600.0, 820.0]);
}

#[test]
fn a_service_leaves_wear_and_its_alerts_alone_even_under_a_parameters_name() {
    let settings = [BEARING, &GREASE.replace("grease", "play")].concat();
    let mut rig = Rig::after(&settings, wearing(0..=700, 0.0));
    let open = |rig: &mut Rig| rig.projection().alerts.into_iter().map(|alert| alert.parameter).collect::<Vec<_>>();
    assert_eq!(open(&mut rig), [None, Some("play".to_owned())]);
    let before = rig.parameter("play");
    rig.feed([service(700.0, "play")]);
    assert_eq!((open(&mut rig), rig.parameter("play")), (vec![Some("play".to_owned())], before));
    assert_eq!(rig.projection().basis, Some(Basis::Wear));
}

#[test]
fn a_tick_and_a_gap_raise_the_same_alert() {
    let mut live = Rig::after(GREASE, [service(0.0, "grease")]);
    live.restart();
    assert_eq!(live.machine.tick_needed_after(), Some(Span::from_hours(332.0)));
    live.tick(331.0);
    assert!(live.alerts().is_empty());
    live.tick(400.0);
    assert_eq!((live.machine.tick_needed_after(), live.published().last().unwrap().alerts.len()), (None, 1));
    live.feed([running(1.0), service(450.0, "grease")]);
    let replayed = Rig::after(GREASE, [service(0.0, "grease"), running(1.0), service(450.0, "grease")]);
    assert_eq!(live.alerts(), replayed.alerts());
    assert_eq!(live.history(Rule::MaintenanceDue), (vec![332.0], vec![450.0]));
}

#[test]
fn an_idle_machine_is_judged_by_the_time_of_the_log() {
    let mut rig = Rig::new(OIL);
    rig.out.received = Some(at(2000.0));
    rig.feed([service(0.0, "oil change")]);
    rig.tick(MINUTE);
    assert!(rig.alerts().is_empty() && rig.machine.awaits_task());
    rig.tick(10.0 * MINUTE);
    assert_eq!((rig.history(Rule::MaintenanceDue).0, rig.machine.awaits_task()), (vec![552.0], false));
}

#[test]
fn only_the_calendar_runs_while_the_machine_is_off() {
    let mut rig = Rig::after(&[GREASE, OIL].concat(), [replace(0.0, "bearing"), state(50.0, MachineState::Off, None)]);
    rig.tick(5000.0);
    let messages: Vec<_> = rig.alerts().into_iter().map(|alert| &alert.message).collect();
    assert!(matches!(messages[..], [only] if only.starts_with("Service bearing (oil change) by")), "{messages:?}");
}

#[test]
fn a_task_that_recurs_within_the_horizon_still_clears() {
    let rig = Rig::after(&GREASE.replace("500h", "24h"), [0.0, 24.0, 48.0].map(|hour| service(hour, "grease")));
    assert_eq!(rig.history(Rule::MaintenanceDue), (vec![12.0, 36.0], vec![24.0, 48.0]));
}

#[test]
fn assumptions_and_unknown_names_have_notices_while_they_last() {
    let mut rig = Rig::after(GREASE, [failure(0.0, 1.0, "belt"), service(5.0, "greese")]);
    assert_eq!(notices(&mut rig), ["task_never_done", "unknown_task"]);
    assert!(rig.out.notices[0].message.contains("Its tasks include grease."));
    assert!(rig.projection().verdict.unwrap().contains("first event"));
    rig.restart_with(&GREASE.replace("grease", "greese"));
    rig.tick(0.0);
    assert_eq!((notices(&mut rig).len(), rig.projection().elements[0].tasks[0].last_done), (0, Some(at(5.0))));
}

#[test]
fn changed_settings_clear_the_alert() {
    for settings in [OIL.replace("30d", "60d"), String::new()] {
        let mut rig = Rig::after(OIL, [service(0.0, "oil change"), running(600.0)]);
        rig.restart_with(&settings);
        rig.tick(0.0);
        assert_eq!(rig.history(Rule::MaintenanceDue), (vec![552.0], vec![600.0]));
    }
}

#[test]
fn a_pattern_needs_a_known_element_and_no_element_means_the_machine() {
    let settings = [&GREASE.replace("'bearing'", "'roll-*'"), "[[task]]\nname = 'audit'\nevery = '400h'\n"].concat();
    let mut rig = Rig::after(&settings, [reading(0.0, "roll-1", "heat", 20.0), reading(0.0, "belt", "heat", 20.0)]);
    let projection = rig.published().last().copied().unwrap().clone();
    assert_eq!((projection.due, &projection.element, projection.elements.len()), (Some(at(400.0)), &None, 1));
    rig.restart();
    assert_eq!(rig.projection(), projection);
}

#[test]
fn order_and_restarts_change_no_date_and_unknown_names_do_not_fill_the_state() {
    let mut random = StdRng::seed_from_u64(5);
    let mut events: Vec<_> = (0..3000).map(|hour| service(hour.into(), format!("job {hour}").leak())).collect();
    events.extend((0..60).map(|_| service(random.random_range(0.0..2900.0), "oil change")));
    let mut ordered = Rig::after(OIL, events.clone());
    events.shuffle(&mut random);
    let mut shuffled = Rig::new(OIL);
    for some in events.chunks(500) {
        shuffled.feed(some.iter().copied());
        shuffled.restart();
    }
    assert_eq!(dues(&mut shuffled), dues(&mut ordered));
    assert!(shuffled.saved().len() < 80_000, "{}", shuffled.saved().len());
}

#[test]
fn a_learned_age_needs_priors_that_show_wear_out() {
    let mut rig = with_lifetime(RENEW, 3.0);
    rig.feed([replace(0.0, "bearing"), work(100.0, Action::Service, None)]);
    assert_eq!((dues(&mut rig), rig.projection().elements[0].work.as_deref()), (vec![472.0], Some("replace")));
    for (mut rig, cause) in [(Rig::new(RENEW), "`wearline learn`"), (with_lifetime(RENEW, 1.0), "no wear-out")] {
        rig.feed([replace(0.0, "bearing")]);
        assert!(rig.projection().no_date.unwrap().contains(cause));
        assert_eq!(rig.raised_notices(), ["no_learned_age"]);
    }
}

#[test]
fn the_chance_of_failure_comes_from_age_or_else_from_the_own_rate() {
    let chance = |rig: &mut Rig| rig.projection().elements[0].failure_chance;
    let mut rig = with_lifetime("", 3.0);
    rig.feed([replace(0.0, "bearing"), running(800.0)]);
    near(chance(&mut rig), 1.0 - (0.8f64.powi(3) - 0.968f64.powi(3)).exp(), 1e-9);
    rig.feed([replace(800.0, "bearing")]);
    near(chance(&mut rig), 0.0047, 1e-4);

    assert_eq!(chance(&mut Rig::after("", [replace(0.0, "bearing"), running(800.0)])), None);
    let failures = (1..=20).map(|count| 1000.0 * f64::from(count)).map(|hour| failure(hour, hour + 1.0, "bearing"));
    near(chance(&mut Rig::after("", [running(0.0)].into_iter().chain(failures))), 0.153, 0.002);
}

#[test]
fn advice_takes_the_early_end_only_where_the_level_is_failure() {
    let to_failure = BEARING.replace("maintain_at = 8\n", "");
    let projection = Rig::after(&to_failure, wearing(0..=600, 0.2)).projection();
    assert!(projection.act_by < projection.due && projection.act_by == projection.earliest);
    let verdict = projection.verdict.clone().unwrap();
    assert!(
        verdict.contains(&projection.act_by.unwrap().to_string()[..10]) && verdict.contains("may reach 10"),
        "{verdict}"
    );

    // A task between the two dates is due first, but is not the first thing to do.
    let between = hour_of(projection.act_by).midpoint(hour_of(projection.due)).round();
    let task = GREASE.replace("bearing", "axle").replace("500", &between.to_string());
    let both = Rig::after(&[to_failure, task].concat(), wearing(0..=600, 0.2)).projection();
    assert_eq!((both.due, both.act_by, both.verdict), (Some(at(between)), projection.act_by, projection.verdict));
    assert_eq!((both.element.as_deref(), &*both.elements[0].element), (Some("bearing"), "bearing"));

    let with_margin = Rig::after(BEARING, wearing(0..=600, 0.2)).projection();
    assert_eq!(with_margin.act_by, with_margin.due);
}

#[test]
fn learning_is_unknown_and_a_condition_is_not() {
    let settings =
        "[[parameter]]\nname = 'heat'\nanomaly = true\nconditions = ['drive/load']\n[[parameter]]\nname = 'load'";
    let projection =
        Rig::after(settings, [reading(0.0, "bearing", "heat", 50.0), reading(0.0, "drive", "load", 1.0)]).projection();
    let statuses: Vec<_> = projection.elements.iter().map(|element| (&*element.element, element.status)).collect();
    assert_eq!(statuses, [("bearing", Status::Unknown), ("drive", Status::Ok)]);
    assert!(projection.no_date.unwrap().contains("still being learned"));
}

#[test]
fn usage_before_the_first_count_is_estimated_from_the_recent_rate() {
    let settings = "[[task]]\nelement = 'bearing'\nname = 'grease'\nevery = 10000\nclock = 'usage'";
    for (done, due) in [(-240.0, 260.0), (-600.0, -100.0)] {
        let counts = (0..100).map(|hour| usage(f64::from(hour), 5000.0 + 20.0 * f64::from(hour)));
        let mut rig = Rig::after(settings, [work(done, Action::Service, Some("bearing"))].into_iter().chain(counts));
        near(hour_of(rig.projection().due), due, 1.0);
    }
}
