//! What `run` would do with these settings. Nothing is contacted or written.

use std::io::{self, Write};
use std::path::Path;

use wearline_analysis::format::count;
use wearline_common::printable;
use wearline_config::Settings;

use crate::error::CommandError;

pub(super) fn show(path: &Path, settings: &Settings) -> Result<(), CommandError> {
    settings.plant()?;
    let plant = settings.plant_settings();
    let counted = |number: usize, noun| count(number as u64, noun);
    let backend = match &settings.kafka {
        Some(kafka) => format!("Kafka at {}, in the topics {}.*", kafka.brokers, kafka.prefix),
        None => format!("embedded, in {}", settings.data_dir().display()),
    };
    let mut lines = vec![("log", backend), ("HTTP", settings.http.listen.to_string())];
    for source in &settings.source {
        let (topics, mappings) = (source.topics().join(", "), counted(source.mapping.len(), "mapping"));
        lines.push(("source", format!("{}: {topics}, with {mappings}", source.name())));
    }
    lines.extend(settings.sink.iter().map(|sink| ("sink", sink.name().to_owned())));
    let parts = [
        (plant.parameter.len(), "[[parameter]]"),
        (plant.index.len(), "[[index]]"),
        (plant.symptom.len(), "[[symptom]]"),
        (plant.task.len(), "[[task]]"),
    ];
    lines.extend([
        ("archive", settings.open_archive()?.to_string()),
        ("files", counted(settings.file.len(), "mapping")),
        ("plant", parts.map(|(number, table)| format!("{number} {table}")).join(", ")),
        ("time", format!("local times are {}; readings are averaged over {}", plant.timezone, plant.window)),
    ]);
    let mut out = io::stdout().lock();
    writeln!(out, "{} is valid.", printable(&path.display().to_string()))?;
    for (label, text) in lines {
        writeln!(out, "  {label:<8} {}", printable(&text))?;
    }
    Ok(())
}
