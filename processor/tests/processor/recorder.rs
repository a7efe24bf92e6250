//! The whole history, for learning and planning.

use wearline_processor::Recorder;

use crate::support::*;

#[test]
fn a_recording_keeps_every_life_window_and_failure() {
    let plant = plant(&format!("{BEARING}[[index]]\nname = 'health'\nparameters = ['play', 'heat']"));
    let mut recorder = Recorder::new("m", &plant);
    for hour in 0..2500 {
        let hours = f64::from(hour);
        let ending = (hour == 1000).then(|| [failure(hours - 0.5, hours, "bearing"), replace(hours, "bearing")]);
        let readings = [play(hours, f64::from(hour % 1000) / 125.0), reading(hours, "bearing", "heat", 60.0)];
        for event in ending.into_iter().flatten().chain(readings).chain([failure(hours + 0.2, hours + 0.2, "seal")]) {
            recorder.apply(&plant, &event);
        }
    }
    let recording = recorder.finish(&plant);
    assert_eq!((recording.failures.len(), recording.work[0].operating_hours), (2501, 999.5));
    let (indexes, lives): (Vec<_>, Vec<_>) = recording.lives.iter().partition(|life| life.is_index);
    let outline: Vec<_> =
        lives.iter().map(|life| (life.start_known, life.end, life.failure, life.points.len())).collect();
    assert_eq!(
        outline,
        [
            (false, Some(at(1000.0)), Some((at(999.5), 999.5)), 1000),
            (true, Some(at(2000.0)), None, 1000),
            (true, None, None, 500)
        ]
    );
    assert_eq!((indexes.len(), indexes[0].rows.len(), indexes[0].points.len()), (3, 1000, 0));
    assert_eq!((indexes[0].rows[500].age, &indexes[0].rows[500].inputs), (500.0, &vec![0.4, 60.0]));
}
