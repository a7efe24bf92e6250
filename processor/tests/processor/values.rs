//! Values as sensors send them, and the clocks on which they wear.

use rand::rngs::ChaCha8Rng;
use rand::{RngExt, SeedableRng};
use wearline_processor::{Plant, Verdict};
use wearline_schemas::{Body, Event, Limits, MachineState, Quality, StopKind, Time};

use crate::support::*;

fn noise(seed: u64, size: f64) -> impl FnMut() -> f64 {
    let mut random = ChaCha8Rng::seed_from_u64(seed);
    move || size * (random.random::<f64>() + random.random::<f64>() + random.random::<f64>() - 1.5)
}

#[test]
fn bad_quality_is_accepted_and_not_fitted() {
    let bad = Body::Reading { element: "bearing", parameter: "play", value: 9.0, quality: Quality::Bad };
    let mut rig = Rig::after(BEARING, [play(0.0, 1.0)]);
    assert_eq!(rig.send(Event { body: bad, ..play(1.0, 0.0) }), Verdict::New);
    rig.tick(0.0);
    assert_eq!((rig.parameter("play").value, rig.alerts().len()), (Some(1.0), 0));
}

#[test]
fn a_reading_that_nothing_describes_gets_no_projection_but_is_deduplicated() {
    let mut rig = Rig::after(BEARING, (0..5).map(|hour| reading(f64::from(hour), "bearing", "colour", 1.0)));
    assert!(rig.out.items.is_empty() && !rig.machine.has_projection());
    assert_eq!(rig.send(reading(2.0, "bearing", "colour", 1.0)), Verdict::Duplicate);
}

#[test]
fn an_id_identifies_a_reading_only_with_its_parameter_and_time() {
    let mut rig = Rig::new(BEARING);
    assert_eq!(rig.send(with_id("a", play(0.0, 1.0))), Verdict::New);
    assert_eq!(rig.send(with_id("a", reading(0.0, "bearing", "heat", 1.0))), Verdict::New);
    assert_eq!(rig.send(with_id("a", play(5.0, 1.0))), Verdict::New);
    assert_eq!(rig.send(with_id("a", play(5.0, 1.0))), Verdict::Duplicate);
}

#[test]
fn counters_roll_over_and_are_reset() {
    let growth = |settings, counts: &[f64]| {
        let events: Vec<_> = counts.iter().zip(0..).map(|(count, hour)| usage(f64::from(hour), *count)).collect();
        let total = Rig::after(settings, events.iter().copied()).projection().usage;
        assert_eq!(Rig::after(settings, events.into_iter().rev()).projection().usage, total);
        total.unwrap()
    };
    assert_eq!(growth("", &[65_530.0, 65_535.0, 4.0]), 10.0);
    assert_eq!(growth("", &[1200.0, 0.0, 3.0]), 3.0);
    assert_eq!(growth("", &[32_760.0, 32_767.0, -32_765.0]), 11.0);
    assert_eq!(growth("", &[999_000.0, 999_900.0, 800.0]), 1800.0);
    assert_eq!(growth("", &[9000.0, 9010.0, 5.0]), 15.0);
    assert_eq!(growth("", &[1200.0, 1199.0, 1199.0]), 0.0);
    assert_eq!(growth("[[machine]]\nusage_rollover = 1250", &[1200.0, 0.0, 3.0]), 53.0);
}

#[test]
fn each_clock_becomes_a_date_by_the_recent_duty() {
    // Twelve hours a day, and 100 cycles in each. A tenth of the way to `maintain_at` is gone after 14 days.
    let day = |day: u32| {
        let start = 24.0 * f64::from(day);
        [usage(start, 1200.0 * f64::from(day)), stop(start + 12.0, Some(start + 24.0), StopKind::Idle, None)]
    };
    for clock in ["operating", "calendar", "usage"] {
        let events = (0..14).flat_map(day).chain([replace(0.0, "bearing"), day(14)[0], play(336.0, 0.8)]);
        let figures = Rig::after(&format!("{BEARING}clock = '{clock}'"), events).parameter("play");
        assert_eq!(figures.mean_speed_due, Some(at(3360.0)), "{clock}");
        near(figures.speed_per_hour, if clock == "calendar" { 0.08 / 336.0 } else { 0.08 / 168.0 }, 1e-12);
    }
}

#[test]
fn a_machine_that_works_less_than_before_is_due_later() {
    let planned_and_idle_stops =
        (20..40).map(|day| stop(24.0 * f64::from(day), Some(24.0 * f64::from(day) + 18.0), StopKind::Idle, None));
    let mut rig = Rig::after(BEARING, planned_and_idle_stops.chain([replace(0.0, "bearing"), play(960.0, 4.0)]));
    assert_eq!(rig.parameter("play").mean_speed_due, Some(at(960.0 + 4.0 * 600.0)));
}

#[test]
fn a_date_falls_within_a_shift() {
    let shifts =
        "[downtime]\nshifts = [{ days = ['mon', 'tue', 'wed', 'thu', 'fri'], start = '08:00', end = '16:00' }]\n";
    let mut rig = Rig::after(&format!("{shifts}{BEARING}"), [replace(8.0, "bearing"), play(58.0, 3.2)]);
    // 18 hours have been worked, and 45 are needed: five on the next Monday.
    assert_eq!(rig.parameter("play").mean_speed_due, Some(at(168.0 + 13.0)));
}

#[test]
fn readings_at_standstill_can_be_left_out() {
    let is_idle = |hour: f64| hour % 24.0 >= 16.0;
    let mut events = hourly(0..=95, |hour| if is_idle(hour) { 0.0 } else { 3.0 + 0.01 * hour });
    let states = (0..4).map(|day| 24.0 * f64::from(day));
    events.extend(states.flat_map(|day| [running(day), state(day + 16.0, MachineState::Idle, None)]));
    events.sort_by_key(|event| event.time);
    let settings = format!("{BEARING}running_only = true");
    let figures = Rig::after(&settings, events.iter().copied()).parameter("play");
    let only_running = events.iter().filter(|event| !matches!(event.body, Body::Reading { value: 0.0, .. }));
    assert_eq!(figures.value, Some(3.87));
    assert_eq!(figures.due, Rig::after(&settings, only_running.copied().chain([usage(95.0, 0.0)])).projection().due);
    assert_eq!(Rig::after(BEARING, events).parameter("play").value, Some(0.0));
}

#[test]
fn limits_may_be_below_or_on_both_sides() {
    let falling = "[[parameter]]\nname = 'play'\nnominal = 'first'\nmaintain_at = 42\nlimit = 40";
    let both = "[[parameter]]\nname = 'play'\nnominal = 50\nmaintain_at = [42, 66]\nlimit = [40, 70]";
    for (settings, slope, wear, due) in [(falling, -0.1, 0.4, 80.0), (both, -0.1, 0.4, 80.0), (both, 0.1, 0.2, 160.0)] {
        let figures = Rig::after(settings, hourly(0..=40, |hour| 50.0 + slope * hour)).parameter("play");
        near(figures.wear, wear, 1e-9);
        assert_eq!(figures.mean_speed_due, Some(at(due)));
        near(hour_of(figures.due), due, 0.05 * due);
    }
    let away = Rig::after(falling, hourly(0..=40, |hour| 50.0 + 0.1 * hour)).parameter("play");
    assert_eq!((away.wear, away.due, away.mean_speed_due), (Some(0.0), None, None));
}

#[test]
fn flat_noise_and_improving_values_give_no_date_and_no_alert() {
    for seed in 0..5 {
        let mut noise = noise(seed, 0.2);
        for slope in [0.0, -0.002] {
            let mut rig = Rig::after(BEARING, hourly(0..=500, |hour| 2.0 + slope * hour + noise()));
            assert_eq!((rig.projection().due, rig.alerts().len()), (None, 0), "seed {seed}, slope {slope}");
        }
    }
}

#[test]
fn watching_that_starts_half_worn_raises_no_false_urgency() {
    let mut noise = noise(1, 0.02);
    let mut rig = Rig::after(BEARING, hourly(0..=300, |hour| 5.0 + 0.001 * hour + noise()));
    near(hour_of(rig.projection().due), 3000.0, 600.0);
    assert!(rig.alerts().is_empty());
}

#[test]
fn spikes_and_error_codes_move_no_date_and_raise_no_wear_alert() {
    let run = |odd: &[(f64, f64)]| {
        let mut noise = noise(2, 0.05);
        let value = |hour: f64| odd.iter().find(|odd| odd.0 == hour).map_or(0.004 * hour, |odd| odd.1) + noise();
        let events = hourly(0..=600, value).into_iter().map(|event| match event.body {
            Body::Reading { value, .. } if value.abs() > 100.0 => play(hour_of(Some(event.time)), value.round()),
            _ => event,
        });
        let mut rig = Rig::after(BEARING, events);
        let rules: Vec<_> = rig.alerts().iter().map(|alert| alert.rule).collect();
        assert_eq!(rules, vec![wearline_schemas::Rule::SensorFault; if odd.len() > 3 { 2 } else { 0 }], "{odd:?}");
        hour_of(rig.projection().due)
    };
    let clean = run(&[]);
    let stuck: Vec<_> = (200..230).map(|hour| (f64::from(hour), 65_535.0)).collect();
    for odd in [&[(300.0, 9.5)][..], &[(600.0, 12.0)], &[(599.0, -4.0)], &[(0.0, -999.0)], &[(3.0, 500.0)], &stuck] {
        near(run(odd), clean, 0.02 * clean);
    }
}

#[test]
fn outliers_stay_out_of_their_window() {
    let second = |second: u32| play(f64::from(second) * SECOND, if second % 20 == 7 { 812.0 } else { 2.0 });
    assert_eq!(Rig::after(BEARING, (0..600).map(second)).parameter("play").value, Some(2.0));
}

#[test]
fn a_valid_range_says_what_is_an_error_code() {
    let events = [play(0.0, 1.0), play(1.0, 8.5), play(2.0, 8.5)];
    let mut rig = Rig::after(&format!("{BEARING}valid = [0, 8.4]"), events);
    assert_eq!((rig.parameter("play").value, rig.alerts().len()), (Some(1.0), 0));
}

#[test]
fn a_true_value_may_pass_through_an_error_code() {
    let events = hourly(0..=9, |hour| 990.0 + hour);
    assert_eq!(Rig::after("[[parameter]]\nname = 'play'", events).parameter("play").value, Some(999.0));
}

#[test]
fn parameters_and_elements_past_the_limit_are_refused() {
    let limits = Limits { parameters: 2, ..Limits::default() };
    let mut rig = Rig::of("m", Plant::new(Default::default(), limits, None).unwrap());
    rig.feed([reading(0.0, "a", "x", 1.0), reading(0.0, "b", "x", 1.0)]);
    for (event, things) in [(reading(9.0, "a", "y", 1.0), "2 parameters"), (failure(9.0, 9.0, "c"), "2 elements")] {
        let Verdict::Refused(reason) = rig.send(event) else { panic!("{event:?} was taken") };
        assert!(reason.contains(things) && reason.contains("[limits] parameters"), "{reason}");
    }
    assert_eq!(rig.machine.newest(), at(0.0));
    assert_eq!(rig.send(failure(1.0, 2.0, "a")), Verdict::New);
}

#[test]
fn extreme_input_gives_finite_figures_and_near_dates() {
    let values = [0.0, 1.0, 5.0, 9.0, -3.0, 1e29, -1e29, 1e308, -1e308, 5e-324, 1e-300];
    let times = [Time::MIN, Time::EPOCH, at(0.0), at(1e-9), at(1.0), at(2.0), at(1e5), Time::MAX];
    let entries =
        ["limit = 1e-300\nnominal = 0", "limit = [-1e308, 1e308]", "limit = 1e308\nnominal = -1e308", "limit = 9"];
    for seed in 0..240 {
        let mut random = ChaCha8Rng::seed_from_u64(seed);
        let mut rig = Rig::new(&format!(
            "window = '{}'\n[alerts]\nsilent_after = '1h'\n[downtime]\nshifts = [{}]\n[[index]]\nname = 'all'\n\
             parameters = ['play']\n[[parameter]]\nname = 'play'\nout_of_control = true\nbaseline = 2\n\
             inspection_interval = '7000y'\nclock = '{}'\n{}",
            ["1ms", "366d"][seed as usize % 2],
            ["", "", "", "", "{ days = ['sun'], start = '01:00', end = '01:01' }"][seed as usize % 5],
            ["operating", "calendar", "usage"][seed as usize % 3],
            entries[seed as usize / 6 % 4],
        ));
        for _ in 0..120 {
            let value = values[random.random_range(0..values.len())];
            let time = times[random.random_range(0..times.len())]
                + wearline_schemas::Span::from_minutes(random.random_range(0..90));
            let body = match random.random_range(0..12) {
                0 => usage(0.0, value).body,
                1 => replace(0.0, "bearing").body,
                2 => Body::Stop {
                    end: Some(time.max(times[random.random_range(0..8)])),
                    kind: StopKind::Failure,
                    element: None,
                    reason: None,
                },
                _ => play(0.0, value).body,
            };
            rig.send(Event { time, body, ..play(0.0, 0.0) });
        }
        rig.restart();
        rig.tick(1e9);
        let detail = rig.machine.detail(&rig.plant);
        let text = format!("{:?} {detail:?}", rig.out.items);
        assert!(
            !text.contains("NaN") && !text.contains("inf,") && !text.contains("inf)") && !text.contains("inf "),
            "seed {seed}"
        );
        for projection in rig.published() {
            let dates = [projection.due, projection.latest].into_iter().flatten();
            assert!(dates.into_iter().all(|date| (date - projection.time).hours() < 51.0 * 8760.0), "seed {seed}");
        }
    }
}
