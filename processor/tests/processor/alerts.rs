//! Alerts of wear and of silence, and when projections are published.

use wearline_schemas::{Action, AlertState, Rule, Severity, Span, Tick};

use crate::support::*;

#[test]
fn a_life_raises_each_alert_once_and_a_replacement_clears_them_all() {
    let settings = format!("{BEARING}unit = 'mm'");
    let mut rig =
        Rig::after(&settings, [replace(0.0, "bearing")].into_iter().chain(hourly(0..=1010, |hour| 0.01 * hour)));
    let raised: Vec<_> = rig.alerts().into_iter().cloned().collect();
    let rules: Vec<_> = raised.iter().map(|alert| (alert.rule, alert.severity)).collect();
    let expected = [
        (Rule::MaintenanceDue, Severity::Warning),
        (Rule::MaintenanceLevel, Severity::Warning),
        (Rule::LimitReached, Severity::Critical),
    ];
    assert_eq!(rules, expected);
    near(hour_of(Some(raised[0].time)), 800.0 - 168.0, 20.0);
    assert_eq!((raised[1].time, raised[2].time), (at(800.0), at(1000.0)));
    assert_eq!(raised[2].message, "play is 10 mm and has reached its limit of 10 mm. Replace bearing now.");
    assert_eq!(rig.published().last().unwrap().alerts, raised);

    rig.feed([replace(1011.0, "bearing")]);
    for (cleared, raised) in rig.alerts()[3..].iter().zip(&raised) {
        assert_eq!((&cleared.id, cleared.state, cleared.time), (&raised.id, AlertState::Cleared, at(1011.0)));
    }
    assert_eq!((rig.alerts().len(), rig.published().last().unwrap().alerts.len()), (6, 0));
}

#[test]
fn values_that_alternate_around_a_level_raise_one_alert_even_across_restarts() {
    let mut rig = Rig::new("[[parameter]]\nname = 'play'\nnominal = 40\nmaintain_at = 70\nlimit = 90");
    for event in hourly(0..=300, |hour| if hour % 2.0 == 0.0 { 69.9 } else { 70.1 }) {
        rig.feed([event]);
        rig.restart();
    }
    assert_eq!((rig.alerts().len(), rig.history(Rule::MaintenanceLevel).0), (1, vec![1.0]));
    assert_eq!(rig.projection().due, Some(at(0.5)));
}

#[test]
fn a_level_alert_clears_when_the_value_is_clearly_back_and_returns_with_a_new_id() {
    let value = |hour: f64| if (26.0..30.0).contains(&hour) || hour >= 40.0 { 8.5 } else { 6.0 };
    let rig = Rig::after(BEARING, hourly(0..=45, value));
    // Each step up is confirmed by its second window, and this small step down by its third.
    assert_eq!(rig.history(Rule::MaintenanceLevel), (vec![27.0, 41.0], vec![32.0]));
    let ids: Vec<_> =
        rig.alerts().iter().filter(|alert| alert.rule == Rule::MaintenanceLevel).map(|alert| &alert.id).collect();
    assert!(ids[0] == ids[1] && ids[1] != ids[2]);
}

#[test]
fn a_step_is_confirmed_at_once_if_many_readings_agree_or_the_next_is_far_off() {
    let dense = (0..1260).map(|second| play(f64::from(second) * SECOND, if second < 1200 { 1.0 } else { 11.0 }));
    let monthly = (0..=12).map(|month| play(720.0 * f64::from(month), if month < 12 { 1.0 } else { 11.0 }));
    assert_eq!(Rig::after(BEARING, dense).history(Rule::LimitReached).0.len(), 1);
    assert_eq!(Rig::after(BEARING, monthly).history(Rule::LimitReached).0, [8640.0]);
}

#[test]
fn a_due_date_that_moves_away_clears_its_alert() {
    let value = |hour: f64| 0.05 * hour.min(60.0) + 1e-6 * (hour % 3.0);
    let rig = Rig::after(&format!("{BEARING}model = 'mean-speed'"), hourly(0..=400, value));
    let (raised, cleared) = rig.history(Rule::MaintenanceDue);
    // The date is two horizons away from hour 202 on.
    assert_eq!((raised, cleared), (vec![1.0], vec![219.0]));
}

#[test]
fn equal_values_give_the_chart_no_limits() {
    let settings = "[[parameter]]\nname = 'play'\nout_of_control = true\nbaseline = 10";
    assert!(Rig::after(settings, hourly(0..=20, |hour| if hour < 20.0 { 0.1 } else { 0.1001 })).alerts().is_empty());
}

#[test]
fn the_chart_is_opt_in_frozen_and_reset_by_maintenance() {
    let value = |hour: f64| 5.0 + 0.1 * (hour % 2.0) + if hour >= 50.0 { 1.0 } else { 0.0 };
    assert!(Rig::after("[[parameter]]\nname = 'play'", hourly(0..=200, value)).alerts().is_empty());
    let mut rig = Rig::after("[[parameter]]\nname = 'play'\nout_of_control = true", hourly(0..=200, value));
    rig.feed([work(200.5, Action::Repair, Some("bearing"))].into_iter().chain(hourly(201..=300, value)));
    assert_eq!(rig.history(Rule::OutOfControl), (vec![50.0], vec![200.5]));
}

#[test]
fn a_silence_gives_the_same_alerts_from_a_tick_as_from_the_next_event() {
    let settings = format!("[alerts]\nsilent_after = '2h'\n{BEARING}");
    let mut live = Rig::after(&settings, [play(0.0, 1.0)]);
    assert_eq!(live.machine.tick_needed_after(), Some(Span::from_hours(2.0)));
    live.tick(1.9);
    assert!(live.alerts().is_empty());
    live.tick(2.0);
    assert_eq!((live.machine.tick_needed_after(), live.published().last().unwrap().alerts.len()), (None, 1));
    live.feed([play(5.0, 1.0)]);
    assert_eq!(live.history(Rule::Silent), (vec![2.0], vec![5.0]));
    assert_eq!(Rig::after(&settings, [play(0.0, 1.0), play(5.0, 1.0)]).alerts(), live.alerts());
}

#[test]
fn time_outside_the_shifts_is_no_silence() {
    let settings = "[[machine]]\nsilent_after = '2h'\nshifts = [{ start = '06:00', end = '14:00' }]";
    let rig = Rig::after(settings, [running(13.0), running(30.5), running(33.0)]);
    assert_eq!(rig.history(Rule::Silent), (vec![32.5], vec![33.0]));
}

#[test]
fn a_tick_that_an_event_has_overtaken_is_ignored() {
    let mut rig = Rig::new(&format!("[alerts]\nsilent_after = '2h'\n{BEARING}"));
    rig.send(play(1.0, 1.0));
    let tick = Tick { machine: "m".to_owned(), after: at(0.0), quiet: Span::from_hours(9.0) };
    rig.machine.tick(&rig.plant, &tick, &mut rig.out);
    assert!(rig.out.items.is_empty() && rig.machine.needs_flush());
}

#[test]
fn a_machine_publishes_one_projection_for_each_window() {
    let mut rig = Rig::new("[[parameter]]\nname = '*'\nnominal = 0\nlimit = 10");
    for second in 0..600 {
        for (element, parameter) in [("belt", "slack"), ("bearing", "play"), ("bearing", "heat")] {
            rig.send(reading(f64::from(second) * SECOND, element, parameter, 1.0));
        }
    }
    assert_eq!(rig.published().len(), 9);
    rig.tick(0.0);
    rig.tick(0.0);
    assert_eq!((rig.published().len(), rig.machine.needs_flush()), (10, false));
}

#[test]
fn a_backlog_raises_its_alerts_at_its_own_times() {
    let mut rig = Rig::after(BEARING, [play(0.0, 7.0), running(7.0)]);
    rig.feed((1..=360).map(|minute| play(f64::from(minute) * MINUTE, 7.0 + f64::from(minute) / 240.0)));
    assert_eq!(rig.history(Rule::MaintenanceLevel).0, [4.0]);
}
