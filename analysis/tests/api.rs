//! The library as another program calls it. The numbers are tested through the binary, in `tests/cli/`.

use std::path::{Path, PathBuf};
use std::sync::Mutex;

use wearline_analysis::backtest::{BacktestOptions, backtest};
use wearline_analysis::plan::MaintenanceRecords;
use wearline_analysis::plan::diagnosis::{self, DiagnosisOptions};
use wearline_analysis::plan::inspection::{self, InspectionOptions};
use wearline_analysis::plan::strategy::{self, StrategyOptions};
use wearline_analysis::replay::{machine_detail, replay};
use wearline_analysis::{Advance, AnalysisError, History, Observer, Silent};
use wearline_config::Settings;

fn example(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("../examples/planning").join(name)
}

fn pumps(observer: &dyn Observer) -> (Settings, History) {
    let settings = Settings::load(Some(&example("pumps.toml"))).unwrap();
    let history = History::read(&[example("pumps.csv")], &settings, observer).unwrap();
    (settings, history)
}

/// Each stage's label, its total, and the work that was reported.
#[derive(Default)]
struct StageLog(Mutex<Vec<(&'static str, u64, u64)>>);

impl Observer for StageLog {
    fn start_stage(&self, label: &'static str, total: u64) -> Advance<'_> {
        self.0.lock().unwrap().push((label, total, 0));
        Box::new(|amount| self.0.lock().unwrap().last_mut().unwrap().2 += amount)
    }
}

#[test]
fn a_replay_reports_its_progress_and_projects_every_machine() {
    let stages = StageLog::default();
    let (settings, mut history) = pumps(&stages);
    let plant = settings.plant().unwrap();
    let replayed = replay(&mut history, &plant, None, &stages).unwrap();
    assert!(replayed.projections.iter().map(|projection| &projection.machine).eq(history.machines()));

    let (bytes, machines) = (example("pumps.csv").metadata().unwrap().len(), history.machines().len() as u64);
    assert_eq!(*stages.0.lock().unwrap(), [("reading", bytes, bytes), ("replaying", machines, machines)]);

    assert!(machine_detail(&history, &plant, &history.machines()[0]).unwrap().is_some());
    assert!(machine_detail(&history, &plant, "no such pump").unwrap().is_none());
}

/// Each notice's machine and kind.
#[derive(Default)]
struct NoticeLog(Mutex<Vec<String>>);

impl Observer for NoticeLog {
    fn notices(&self, notices: &[(&str, wearline_schemas::Notice)]) {
        self.0.lock().unwrap().extend(notices.iter().map(|(machine, notice)| format!("{machine} {}", notice.kind)));
    }
}

#[test]
fn junk_names_crowd_out_no_described_machine_and_each_notice_is_reported_once() {
    let folder = tempfile::tempdir().unwrap();
    let (config, events) = (folder.path().join("plant.toml"), folder.path().join("events.jsonl"));
    std::fs::write(&config, "[limits]\nmachines = 2\n[[parameter]]\nname = 'play'\nlimit = 10").unwrap();
    let reading = |machine: &str, parameter: &str, minute: u32| {
        let names = format!(r#""machine":"{machine}","element":"e","parameter":"{parameter}""#);
        format!(r#"{{"type":"reading",{names},"time":"2026-01-05T00:{minute:02}:00Z","value":1,"id":"PT-7"}}"#)
    };
    let junk = (0..5).map(|number| reading(&format!("junk-{number}"), "colour", 0));
    let lines: Vec<_> = junk.chain((0..50).map(|minute| reading("pump", "play", minute))).collect();
    std::fs::write(&events, lines.join("\n")).unwrap();

    let (settings, notices) = (Settings::load(Some(&config)).unwrap(), NoticeLog::default());
    let (mut history, plant) = (History::read(&[events], &settings, &Silent).unwrap(), settings.plant().unwrap());
    assert_eq!((history.machines().join(" ").as_str(), history.reject_count()), ("junk-0 junk-1 pump", 3));
    assert_eq!(replay(&mut history, &plant, None, &notices).unwrap().duplicate_count, 0);
    wearline_analysis::plan::MaintenanceRecords::collect(&history, &plant, "*", None, &notices).unwrap();
    wearline_analysis::learn::learn(&history, &settings, &notices).ok();
    assert_eq!(*notices.0.lock().unwrap(), ["pump reused_id"; 3]);
}

#[test]
fn options_out_of_range_are_usage_errors_that_name_the_option() {
    let (settings, history) = pumps(&Silent);
    let backtest = |options| backtest(&history, &settings, &options, &Silent).err();
    let diagnosis = |options| diagnosis::plan(&options, &settings, None).err();
    let inspection = InspectionOptions { units: Some(0), ..Default::default() };
    let strategy = StrategyOptions { runs: 0, ..Default::default() };
    for (error, option) in [
        (backtest(BacktestOptions { at: vec![0.5, f64::NAN], ..Default::default() }), "at"),
        (backtest(BacktestOptions { alpha: 1.0, ..Default::default() }), "alpha"),
        (backtest(BacktestOptions { folds: 0, ..Default::default() }), "folds"),
        (diagnosis(DiagnosisOptions { elements: Some(0), ..Default::default() }), "elements"),
        (diagnosis(DiagnosisOptions { branches: Some(0), ..Default::default() }), "branches"),
        (inspection::plan(&inspection, &settings, None, &Silent).err(), "units"),
        (strategy::plan(&strategy, &settings, None, &Silent).err(), "runs"),
        (MaintenanceRecords::collect(&history, &settings.plant().unwrap(), "press-*", None, &Silent).err(), "machine"),
    ] {
        let error = error.expect(option);
        assert!(matches!(error, AnalysisError::InvalidOption { name, .. } if name == option), "{error}");
        assert!(error.is_usage_error());
    }
}

#[test]
fn a_missing_file_or_an_empty_history_is_not_a_usage_error() {
    let read = |paths: &[PathBuf]| History::read(paths, &Settings::default(), &Silent)?.require_events();
    let missing = read(&[example("missing.csv")]).unwrap_err();
    assert!(matches!(missing, AnalysisError::Input(_)) && !missing.is_usage_error(), "{missing}");
    let empty = read(&[]).unwrap_err();
    assert!(matches!(empty, AnalysisError::InsufficientData(_)) && !empty.is_usage_error(), "{empty}");
}
