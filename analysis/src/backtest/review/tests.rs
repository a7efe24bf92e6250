use std::path::Path;

use wearline_schemas::{Action, Body, Event, Quality, Span, StopKind};

use super::*;
use crate::HistoryBuilder;

const SETTINGS: &str = "
    window = '1h'
    parameter = [
        { machine = 'press-*', name = 'play', nominal = 0.5, maintain_at = 6, limit = 8 },
        { machine = 'kiln-*', name = 'play', nominal = 0.5, maintain_at = 6, limit = 8 },
    ]
";

fn at(hours: f64) -> Time {
    "2025-01-01T00:00:00Z".parse::<Time>().unwrap() + Span::from_hours(hours)
}

fn reviewed(events: &[Event<'_>], in_use: &Priors) -> Review {
    let settings = Settings::from_text(Path::new("plant.toml"), SETTINGS).unwrap();
    let plant = settings.plant().unwrap();
    let mut builder = HistoryBuilder::new(&plant, 100).unwrap();
    builder.add_events(|collect| events.iter().for_each(|event| collect.event(*event))).unwrap();
    review(&builder.finish().unwrap(), &settings, in_use).unwrap()
}

/// One machine for each length, whose wear speeds up until it reaches its level after that many hours.
fn worn(fleet: &str, lengths: &[u32]) -> Vec<Event<'static>> {
    let life = |&hours: &u32| {
        let machine: &str = format!("{fleet}-{hours}").leak();
        (0..=hours + 1).map(move |hour| {
            let value = 0.5 + 5.5 * (f64::from(hour) / f64::from(hours)).powi(3);
            let body = Body::Reading { element: "ram", parameter: "play", value, quality: Quality::Good };
            Event::new(machine, at(hour.into()), body)
        })
    };
    lengths.iter().flat_map(life).collect()
}

fn press() -> Key {
    Key { machine: "press-*".to_owned(), element: "*".to_owned(), name: "play".to_owned() }
}

#[test]
fn better_priors_replace_only_their_own_fleet_and_the_same_history_changes_nothing_more() {
    let old = [worn("press", &[20, 21, 22]), worn("kiln", &[30, 31, 32])].concat();
    let first = reviewed(&old, &Priors::default()).priors.unwrap();
    let again = reviewed(&old, &first);
    assert!(again.priors.is_none() && again.decisions.iter().all(|it| it.reason.contains("no new life")), "{again:?}");

    let second = reviewed(&worn("press", &[60, 62, 64, 66]), &first).priors.unwrap();
    assert!(second.fleet(&press()).unwrap().median_life() > 55.0);
    let kiln = Key { machine: "kiln-*".to_owned(), ..press() };
    assert!(second.fleet(&kiln).is_some() && second.fleet(&kiln) == first.fleet(&kiln));
}

#[test]
fn priors_are_not_scored_on_the_lives_that_they_were_learned_from() {
    let in_use = reviewed(&worn("press", &[57, 58, 59, 61, 62, 63]), &Priors::default()).priors.unwrap();
    // Priors from this one life would forecast it perfectly.
    let review = reviewed(&worn("press", &[60]), &in_use);
    assert!(review.priors.is_none() && review.decisions[0].reason.ends_with("on 1 life"), "{review:?}");
}

#[test]
fn a_lifetime_is_replaced_only_by_one_that_fits_better() {
    let failing = |hours: f64| {
        let life = move |(machine, number): (&'static str, u32)| {
            let time = at(f64::from(number) * hours + f64::from(number * 7 % 5) * hours / 20.0);
            let element = Some("seal");
            let stop =
                Body::Stop { end: Some(time + Span::from_minutes(30)), kind: StopKind::Failure, element, reason: None };
            let work = Body::Maintenance { action: Action::Replace, element, parameter: None, task: None };
            [Event::new(machine, time, stop), Event::new(machine, time + Span::from_minutes(20), work)]
        };
        let lives = ["a", "b", "c", "d"].into_iter().flat_map(|machine| (0..8).map(move |number| (machine, number)));
        lives.flat_map(life).collect::<Vec<_>>()
    };
    let scale = |priors: &Priors| priors.lifetimes()[0].lifetime.scale;
    let short = reviewed(&failing(100.0), &Priors::default()).priors.unwrap();
    let long = reviewed(&failing(300.0), &short).priors.unwrap();
    assert!(long.lifetimes().len() == 1 && scale(&long) > 2.5 * scale(&short));
    let mut odd = failing(300.0);
    odd.extend(failing(30.0).into_iter().filter(|it| it.machine == "a").map(|it| Event { machine: "e", ..it }).take(6));
    odd.retain(|event| ["a", "e"].contains(&event.machine));
    assert!(reviewed(&odd, &long).priors.is_none());
    assert!(reviewed(&failing(300.0), &long).priors.is_none());
}
