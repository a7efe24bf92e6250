//! What a sample becomes: events and rejects on standard output, and notes on standard error.

use std::fs::File;
use std::io::{self, BufWriter, Read, StdoutLock, Write};
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use anyhow::{Context as _, anyhow};
use jiff::tz::TimeZone;
use wearline_analysis::Observer;
use wearline_analysis::format::count;
use wearline_analysis::signals::UndescribedSignals;
use wearline_common::printable;
use wearline_config::Settings;
use wearline_ingest::source::SourceSettings;
use wearline_ingest::{Decoder, DecoderOptions, Message, Unmatched, files};
use wearline_processor::{Plant, SignalSurvey};
use wearline_schemas::{Collect, Event, Output, Reject};

use crate::error::CommandError;
use crate::history::print_account;
use crate::signals::undescribed_note;
use crate::terminal::TerminalObserver;

/// The most notes of each kind that are printed.
const MAX_NOTES: usize = 20;
const HISTORY_EXTENSIONS: [&str; 12] =
    ["csv", "tsv", "txt", "jsonl", "xlsx", "xlsm", "xls", "ods", "parquet", "gz", "zip", "zst"];

#[derive(clap::Args)]
pub(super) struct SampleArguments {
    /// A history file or folder, or one message's payload, whose events and rejects are printed as JSON Lines (`-`: standard input)
    #[arg(long, value_name = "FILE")]
    pub sample: Option<PathBuf>,
    /// Read the sample as a message on this MQTT or Kafka topic
    #[arg(long, requires = "sample")]
    topic: Option<String>,
    /// The message's Kafka key
    #[arg(long, requires = "topic")]
    key: Option<String>,
    /// The name of the source that gets the message [default: the first that subscribes to the topic]
    #[arg(long, value_name = "NAME", requires = "topic")]
    source: Option<String>,
}

pub(super) fn show(path: &Path, arguments: &SampleArguments, settings: &Settings) -> Result<(), CommandError> {
    let plant = Plant::new(settings.plant_settings(), settings.limits, None);
    let mut printer = SamplePrinter::new(path, plant.map_err(|error| settings.locate_error(&error))?);
    // Without --topic, the sample is read as a source's message only if it cannot be a history file: there is no
    // [[file]] mapping, and its extension is not a history file's.
    let is_history = path.is_dir()
        || path
            .extension()
            .is_some_and(|found| HISTORY_EXTENSIONS.iter().any(|known| found.eq_ignore_ascii_case(known)));
    let mapped_source = settings.source.iter().find(|source| !source.mapping.is_empty());
    let outcome = match (&arguments.topic, mapped_source) {
        (Some(topic), _) => decode(path, choose_source(topic, arguments, settings)?, arguments, settings, &mut printer),
        (None, Some(_)) if settings.file.is_empty() && !is_history => {
            decode(path, mapped_source, arguments, settings, &mut printer)
        }
        (None, _) => files::read(path, &settings.file, &settings.context()?, &mut printer, &|_| ())
            .map(|account| printer.account.add(account))
            .map_err(CommandError::from),
    };
    let events = printer.finish(&settings.context()?.timezone)?;
    outcome?;
    match (events, &arguments.topic, mapped_source) {
        (0, None, Some(_)) => {
            Err(anyhow!("the sample gave no event; if it is a message, name its topic with --topic").into())
        }
        (0, ..) => Err(anyhow!("the sample gave no event").into()),
        _ => Ok(()),
    }
}

fn choose_source<'a>(
    topic: &str,
    arguments: &SampleArguments,
    settings: &'a Settings,
) -> Result<Option<&'a SourceSettings>, CommandError> {
    let sources = &settings.source;
    let source = match &arguments.source {
        Some(name) => Some(sources.iter().find(|source| source.name() == name).ok_or_else(|| {
            let names: Vec<_> = sources.iter().map(SourceSettings::name).collect();
            CommandError::Usage(format!("--source: there is no source {name:?}; the settings have {names:?}"))
        })?),
        None => sources.iter().find(|source| source.subscribes_to(topic)).or(sources.first()),
    };
    if !source.is_some_and(|source| source.subscribes_to(topic)) {
        print_note(&format!("`run` would not get this message: add {topic:?} to the `topics` of a [[source]]"))?;
    }
    Ok(source)
}

/// Sparkplug aliases are read from `data_dir`, where a running service keeps them, and are never written.
fn decode(
    path: &Path,
    source: Option<&SourceSettings>,
    arguments: &SampleArguments,
    settings: &Settings,
    printer: &mut SamplePrinter,
) -> Result<(), CommandError> {
    let mut payload = Vec::new();
    let input: io::Result<Box<dyn Read>> =
        if path == "-" { Ok(Box::new(io::stdin())) } else { File::open(path).map(|file| Box::new(file) as _) };
    let read = input.and_then(|input| input.take(settings.limits.payload_bytes as u64 + 1).read_to_end(&mut payload));
    read.with_context(|| format!("cannot read {}", path.display()))?;

    let unmatched = Unmatched::default();
    let state_dir = source.map(|source| source.folder(&settings.data_dir()));
    let options = DecoderOptions {
        registry: settings.registry()?,
        state_dir,
        unmatched: unmatched.clone(),
        ..Default::default()
    };
    let (name, mappings) = source.map_or(("sample", &[][..]), |source| (source.name(), &source.mapping));
    let topic = arguments.topic.as_deref().unwrap_or_default();
    let message = Message {
        topic,
        key: arguments.key.as_deref().map(str::as_bytes),
        payload: &payload,
        position: &topic,
        received: Some(SystemTime::now().into()),
        broker_time: None,
        retained: false,
    };
    Decoder::new(name, mappings, &settings.context()?, options)?.decode(&message, printer)?;
    for entry in unmatched.list().into_iter().take(MAX_NOTES) {
        printer.notes.push(match entry.tag {
            Some(tag) => format!("no mapping takes the tag {tag:?}, whose value is {}", entry.sample),
            None => {
                format!("no mapping of the source {name:?} has both the topic {topic:?} and the fields of this payload")
            }
        });
    }
    Ok(())
}

fn print_note(text: &str) -> io::Result<()> {
    writeln!(io::stderr(), "{}", printable(text))
}

struct SamplePrinter {
    /// Rejects name their file only if it is inside this folder or zip file.
    path: PathBuf,
    plant: Plant,
    out: BufWriter<StdoutLock<'static>>,
    written: io::Result<()>,
    events: u64,
    rejects: u64,
    notes: Vec<String>,
    survey: SignalSurvey,
    /// It counts no files if the sample is a message.
    account: files::Account,
}

impl SamplePrinter {
    fn new(path: &Path, plant: Plant) -> SamplePrinter {
        let out = BufWriter::new(io::stdout().lock());
        SamplePrinter {
            path: path.to_owned(),
            plant,
            out,
            written: Ok(()),
            events: 0,
            rejects: 0,
            notes: Vec::new(),
            survey: SignalSurvey::default(),
            account: files::Account::default(),
        }
    }

    fn print(&mut self, json: &str) {
        if self.written.is_ok() {
            self.written = writeln!(self.out, "{json}");
        }
    }

    /// Returns the number of events.
    fn finish(mut self, zone: &TimeZone) -> io::Result<u64> {
        self.written.and_then(|()| self.out.flush())?;
        self.notes.iter().try_for_each(|text| print_note(text))?;
        let mut undescribed = UndescribedSignals::default();
        undescribed.add(self.survey.signals(&self.plant), &self.plant);
        undescribed_note(&undescribed).iter().try_for_each(|note| print_note(&format!("archived, but {note}")))?;
        TerminalObserver.notices(&self.survey.near_misses(&self.plant));
        if self.account.files > 0 || !self.account.notices.is_empty() {
            print_account(&self.account, zone)?;
        }
        print_note(&format!("{}, {}", count(self.events, "event"), count(self.rejects, "reject")))?;
        Ok(self.events)
    }
}

impl Collect for SamplePrinter {
    fn event(&mut self, event: Event<'_>) {
        self.events += 1;
        self.print(&event.to_json());
        self.survey.add(&event);
        self.account.include(event.time);
    }

    fn reject(&mut self, reject: Reject) {
        self.rejects += 1;
        if self.notes.len() < MAX_NOTES {
            let is_inside = Path::new(&reject.source).strip_prefix(&self.path).is_ok_and(|rest| rest != "");
            let file = if is_inside { format!("{}, ", reject.source) } else { String::new() };
            self.notes.push(format!("rejected {file}{}: {}", reject.position, reject.reason));
        }
        self.print(&serde_json::to_string(&Output::Reject(reject)).expect("a reject is valid JSON"));
    }
}
