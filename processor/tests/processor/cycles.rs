//! Warm-ups, daily swings, shifts and changing load, on simulated signals.

use std::f64::consts::TAU;

use wearline_schemas::{MachineState, Rule};

use crate::support::*;

const HEAT: &str = "[[parameter]]\nname = 'play'\nnominal = 22\nmaintain_at = 85\nlimit = 100\n";

/// A replacement, and then a reading every `minutes`.
fn sampled(hours: f64, minutes: f64, deviation: f64, mut value: impl FnMut(f64) -> f64) -> Vec<StaticEvent> {
    let mut noise = noise((minutes * 7.0 + hours) as u64, deviation);
    let times = (0..=(hours * 60.0 / minutes) as u32).map(|at| f64::from(at) * minutes * MINUTE);
    [replace(0.0, "bearing")].into_iter().chain(times.map(|hour| play(hour, value(hour) + noise()))).collect()
}

/// Follows a target temperature with a lag.
fn lagging(lag_hours: f64, mut target: impl FnMut(f64) -> f64) -> impl FnMut(f64) -> f64 {
    let (mut value, mut before) = (22.0, 0.0);
    move |hour| {
        value += (target(hour) - value) * (1.0 - (-(hour - before) / lag_hours).exp());
        before = hour;
        value
    }
}

/// The hours at which a projection had a date within ten days.
fn early_dates(rig: &Rig) -> Vec<f64> {
    let early =
        rig.published().into_iter().filter(|each| each.due.is_some_and(|due| (due - each.time).hours() < 240.0));
    early.map(|each| hour_of(Some(each.time))).collect()
}

#[test]
fn a_warm_up_raises_nothing_and_soon_has_no_date() {
    for (lag, minutes, deviation, steady) in [
        (0.3, 1.0, 0.02, 55.0),
        (0.3, 1.0, 0.3, 55.0),
        (0.5, 5.0, 0.2, 55.0),
        (1.0, 1.0, 0.1, 80.0),
        (0.5, 5.0, 0.5, 80.0),
        (36.0, 60.0, 0.5, 80.0),
        (2.0, 10.0, 0.3, 70.0),
        (3.0, 60.0, 0.2, 55.0),
        (20.0, 30.0, 0.2, 70.0),
    ] {
        let rig = Rig::after(HEAT, sampled(12.0 * lag + 24.0, minutes, deviation, lagging(lag, |_| steady)));
        let dates = early_dates(&rig);
        assert!(dates.last().is_none_or(|hour| *hour < 6.0 * lag), "lag {lag}: {dates:?}");
        assert!(rig.alerts().is_empty(), "lag {lag}: {:?}", rig.alerts());
    }
}

#[test]
fn one_reading_or_a_few_minutes_give_no_date() {
    let one = [replace(0.0, "bearing"), play(1.0, 1.3)];
    let few = (0..4).map(|minute| play(f64::from(minute) * MINUTE, [1.0, 1.02, 1.03, 1.06][minute as usize]));
    for mut rig in [Rig::after(BEARING, one), Rig::after(BEARING, few)] {
        assert_eq!((rig.projection().due, rig.alerts().len()), (None, 0));
    }
}

#[test]
fn a_clear_trend_keeps_its_date_from_ten_readings_but_its_alert_waits() {
    for (minutes, rise) in [(60.0, 0.1), (120.0, 0.2), (10.0, 0.1), (1.0, 0.3), (60.0, 0.02)] {
        let mut rig =
            Rig::after(BEARING, sampled(9.5 * minutes * MINUTE, minutes, 0.0, |hour| rise * hour * 60.0 / minutes));
        let expected = 8.0 / rise * minutes * MINUTE;
        near(hour_of(rig.projection().due), expected, 0.1 * expected);
        assert!(rig.alerts().is_empty());
    }
}

#[test]
fn a_life_of_hours_or_days_is_still_warned_of() {
    for life in [2.0, 20.0, 60.0, 150.0] {
        let rig = Rig::after(BEARING, sampled(life, life * 0.3, 0.03, |hour| 8.0 * hour / life));
        let raised = rig.history(Rule::MaintenanceDue).0;
        assert!(raised.len() == 1 && raised[0] < 0.8 * life, "life {life}: {raised:?}");
    }
}

#[test]
fn a_daily_swing_raises_nothing_and_has_no_date_after_its_first_day() {
    for (phase, minutes) in (0..8).zip([10.0, 60.0].into_iter().cycle()) {
        let swing = |hour: f64| 55.0 + 8.0 * (TAU * (hour / 24.0 + f64::from(phase) / 8.0)).sin();
        let rig = Rig::after(HEAT, sampled(400.0, minutes, 0.3, swing));
        let dates = early_dates(&rig);
        assert!(dates.last().is_none_or(|hour| *hour < 24.0), "phase {phase}: {dates:?}");
        assert!(rig.alerts().is_empty(), "phase {phase}: {:?}", rig.alerts());
    }
}

#[test]
fn a_machine_that_cools_every_night_is_due_when_its_working_temperature_reaches_the_level() {
    let two_shifts = |hour: f64| (6.0..22.0).contains(&(hour % 24.0));
    let weekdays = |hour: f64| hour % 168.0 < 120.0;
    let rhythms: [&dyn Fn(f64) -> bool; 3] = [&two_shifts, &weekdays, &|hour| two_shifts(hour) && weekdays(hour)];
    for (rhythm, runs) in rhythms.into_iter().enumerate() {
        for (minutes, lag) in [(60.0, 0.01), (60.0, 0.7), (10.0, 0.01), (15.0, 0.5)] {
            let target = |hour: f64| if runs(hour) { 55.0 + 0.6 * (hour / 24.0 - 20.0).max(0.0) } else { 22.0 };
            let events = sampled(69.0 * 24.0, minutes, 0.3, lagging(lag, target));
            let (until_day_60, rest) = events.split_at(events.len() * 60 / 69);
            let mut rig = Rig::after(HEAT, until_day_60.iter().copied());
            let (due, start) = (rig.projection().due, rig.parameter("play").life_start);
            rig.feed(rest.iter().copied());
            near(hour_of(due) / 24.0, 70.0, 3.0);
            let raised = rig.history(Rule::MaintenanceDue).0;
            assert!(raised.len() == 1 && raised[0] > 59.0 * 24.0, "rhythm {rhythm}, {minutes} minutes: {raised:?}");
            assert_eq!((start, rig.projection().notices), (Some(at(0.0)), vec![]));
        }
    }
}

#[test]
fn a_load_that_alternates_across_the_level_raises_one_alert() {
    for (from, to, weekdays_only, most) in
        [(0.0, 12.0, false, 1), (8.0, 16.0, false, 1), (8.0, 10.5, false, 2), (6.0, 18.0, true, 1)]
    {
        let is_loaded = |hour: f64| (from..to).contains(&(hour % 24.0)) && !(weekdays_only && hour % 168.0 >= 120.0);
        let mut rig =
            Rig::after(BEARING, sampled(37.0 * 24.0, 30.0, 0.03, |hour| if is_loaded(hour) { 8.3 } else { 5.0 }));
        let raised = rig.history(Rule::MaintenanceLevel).0;
        assert!(
            (1..=most).contains(&raised.len()) && rig.history(Rule::MaintenanceDue).0.is_empty(),
            "{from} to {to}: {:?}",
            rig.alerts()
        );
        assert!(hour_of(rig.projection().due) < 120.0);

        rig.feed(hourly(889..=1100, |hour| 5.0 + 0.01 * (hour % 3.0)));
        assert_eq!(rig.history(Rule::MaintenanceLevel).1.len(), raised.len());
    }
}

#[test]
fn delay_and_clear_at_decide_when_a_level_alert_comes_and_goes() {
    let value = |hour: f64| match hour as u32 {
        20..24 | 40..60 => 8.5,
        60..80 => 5.0,
        _ => 4.0,
    } + 0.01 * (hour % 3.0);
    let rig = Rig::after(&format!("{BEARING}delay = '6h'\nclear_at = 4.5"), hourly(0..=90, value));
    assert_eq!(rig.history(Rule::MaintenanceLevel), (vec![47.0], vec![81.0]));
}

#[test]
fn start_up_leaves_out_the_minutes_in_which_oil_pressure_rises() {
    let settings = "[[parameter]]\nname = 'play'\nnominal = 4\nmaintain_at = 2.5\nlimit = 2\n";
    let events = |steady: f64| {
        let mut noise = noise(1, 0.02);
        let mut events = Vec::new();
        for minute in 0..600 {
            let (hour, since) = (f64::from(minute) * MINUTE, f64::from(minute % 200) - 60.0);
            events.extend((since == 0.0).then(|| running(hour)));
            events.extend((since == -60.0).then(|| state(hour, MachineState::Off, None)));
            events.push(play(hour, (steady + noise()) * (since / 5.0).clamp(0.0, 1.0)));
        }
        events
    };
    let limit_alerts =
        |extra: &str, steady| Rig::after(&format!("{settings}{extra}"), events(steady)).history(Rule::LimitReached).0;
    assert!(!limit_alerts("running_only = true", 4.0).is_empty());
    assert!(limit_alerts("start_up = '5m'", 4.0).is_empty());
    near(limit_alerts("start_up = '5m'", 1.5)[0], 66.0 * MINUTE, 1.5 * MINUTE);
}

#[test]
fn a_delay_ends_for_a_tag_that_reports_only_on_change() {
    let mut rig = Rig::after(
        &format!("{BEARING}delay = '3h'"),
        hourly(0..=21, |hour| if hour < 20.0 { 4.0 + 0.01 * hour } else { 0.4 * hour + 0.5 }),
    );
    assert!(rig.history(Rule::MaintenanceLevel).0.is_empty());
    let wait = rig.machine.tick_needed_after().unwrap().hours();
    rig.tick(wait);
    near(rig.history(Rule::MaintenanceLevel).0[0], 24.0, 0.1);
}

#[test]
fn where_the_level_is_failure_the_alert_goes_by_the_early_end_and_the_chance_of_failure_grows() {
    let mut rig = Rig::after("[[parameter]]\nname = 'play'\nnominal = 0\nlimit = 8", wearing(0..=400, 0.02));
    let chance = |rig: &mut Rig| rig.projection().elements[0].failure_chance.unwrap();
    assert!(chance(&mut rig) < 0.05);
    rig.feed(wearing(401..=632, 0.02));
    near(chance(&mut rig), 0.5, 0.2);
    let projection = rig.projection();
    assert!(projection.act_by == projection.earliest && rig.history(Rule::MaintenanceDue).0[0] < 610.0);
    rig.feed(wearing(633..=760, 0.02));
    assert!(chance(&mut rig) > 0.95);
}

#[test]
fn a_short_excursion_is_no_life_and_leaves_nothing_behind() {
    let value = |hour: f64| if (5.0..5.11).contains(&hour) { 9.0 } else { 1.0 };
    let mut rig = Rig::after(&format!("{BEARING}delay = '10m'"), sampled(10.0, 1.0, 0.05, value));
    let projection = rig.projection();
    assert_eq!((rig.alerts().len(), projection.due, projection.notices), (0, None, vec![]));
}
