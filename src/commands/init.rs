//! `wearline init`: a draft of the settings for some files or payloads, checked by reading them with it.

use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use anyhow::{Context as _, anyhow};
use wearline_analysis::format::count;
use wearline_common::printable;
use wearline_config::Settings;
use wearline_ingest::guess::{self, Draft, Sample, SampleFormat};
use wearline_ingest::{DecodeContext, Decoder, DecoderOptions, Message};
use wearline_schemas::{Collect, Event, Reject};

use crate::error::CommandError;
use crate::history;
use crate::terminal::print_warning;

#[derive(clap::Args)]
pub(crate) struct InitArguments {
    /// History files, folders of them, or sample payloads with one JSON object each (`-`: standard input)
    #[arg(value_name = "FILE", required = true)]
    files: Vec<PathBuf>,
}

pub(crate) fn run(arguments: InitArguments) -> Result<(), CommandError> {
    let mut copy_of_input = None;
    let (mut samples, mut history_files) = (Vec::new(), Vec::new());
    for mut path in arguments.files {
        let is_standard_input = path == Path::new("-");
        if is_standard_input {
            // It is read once for the guesses, and again for the check.
            let folder = copy_of_input.insert(tempfile::tempdir().context("cannot make a temporary file")?);
            path = folder.path().join("standard input");
            io::copy(&mut io::stdin(), &mut std::fs::File::create(&path)?)?;
        }
        let mut found = guess::samples(&path, &DecodeContext::default())?;
        found.iter_mut().filter(|_| is_standard_input).for_each(|sample| sample.path.clear());
        let is_table = |sample: &Sample| !matches!(sample.format, SampleFormat::Payload(_));
        history_files.extend(found.iter().any(is_table).then_some((path, samples.len()..samples.len() + found.len())));
        samples.extend(found);
    }

    let draft = guess::draft(&samples);
    if draft.problems.len() == samples.len() {
        return Err(
            anyhow!("{}", draft.problems.iter().map(|line| printable(line)).collect::<Vec<_>>().join("\n")).into()
        );
    }
    let text = draft.to_toml();
    io::stdout().write_all(text.as_bytes())?;
    draft.problems.iter().try_for_each(|problem| print_warning(problem))?;
    for entry in &draft.entries {
        entry.doubts.iter().try_for_each(|doubt| print_warning(&printable(&format!("{}: {doubt}", entry.title))))?;
    }

    let unchecked = "the draft needs an edit before it reads this data";
    let settings =
        Settings::from_text(Path::new("the draft"), &text).map_err(|error| anyhow!("{unchecked}: {error}"))?;
    check_payloads(&samples, &draft, &settings).context(unchecked)?;
    history_files.retain(|(_, range)| samples[range.clone()].iter().any(|sample| draft.covers(sample)));
    let paths: Vec<_> = history_files.into_iter().map(|(path, _)| path).collect();
    if !paths.is_empty() {
        history::load(&paths, &settings).inspect_err(|_| _ = print_warning(unchecked))?;
    }
    Ok(())
}

fn check_payloads(samples: &[Sample], draft: &Draft, settings: &Settings) -> anyhow::Result<()> {
    let Some(source) = settings.source.first() else { return Ok(()) };
    let mut decoder = Decoder::new(source.name(), &source.mapping, &settings.context()?, DecoderOptions::default())?;
    for sample in samples {
        let topic = draft.example_topics.iter().find(|(path, _)| *path == sample.path);
        let (SampleFormat::Payload(payload), Some((_, topic))) = (&sample.format, topic) else { continue };
        let received = Some(SystemTime::now().into());
        let message =
            Message { topic, key: None, payload, position: topic, received, broker_time: None, retained: false };
        let mut tally = Tally::default();
        decoder.decode(&message, &mut tally)?;
        let first_reject = tally.rejects.first().map(|reject| format!("; the first: {}", reject.reason));
        let (events, rejects) = (count(tally.events, "event"), count(tally.rejects.len() as u64, "reject"));
        let line = printable(&format!("{}: {events}, {rejects}{}", sample.place(), first_reject.unwrap_or_default()));
        anyhow::ensure!(tally.events > 0, "{line}");
        writeln!(io::stderr(), "{line}")?;
    }
    Ok(())
}

#[derive(Default)]
struct Tally {
    events: u64,
    rejects: Vec<Reject>,
}

impl Collect for Tally {
    fn event(&mut self, _: Event<'_>) {
        self.events += 1;
    }

    fn reject(&mut self, reject: Reject) {
        self.rejects.push(reject);
    }
}
