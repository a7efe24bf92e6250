//! The work behind the upload page: the preview of a file, and its import.

use std::path::Path;
use std::sync::{Arc, Mutex, PoisonError};

use wearline_analysis::{Advance, History, Observer, preview, replay};
use wearline_common::{catch_panic, printable};
use wearline_config::Settings;
use wearline_ingest::DecodeContext;
use wearline_ingest::guess::{self, Draft, Entry, Key};
use wearline_schemas::{Notice, Reject};
use wearline_web::{PendingImport, UploadPreview, UploadProgress, Uploads};

use super::ServiceLink;

const MACHINES_SHOWN: usize = 50;
const EVENTS_SHOWN: usize = 12;
const REJECTS_SHOWN: usize = 10;
const NOTICES_SHOWN: usize = 50;

/// Deletes the files that an earlier run left. `data_dir` must be claimed.
pub(crate) fn uploads(at_start: &Settings) -> Arc<Uploads> {
    let (at_start, folder) = (at_start.clone(), at_start.data_dir().join("uploads"));
    // Usually there is no such folder. If it cannot be changed, an upload will say so.
    let _ = std::fs::remove_dir_all(&folder);
    Uploads::new(folder, move |file, progress| {
        let (preview, settings) = on_spare_cores(file, || read_preview(&at_start, file, progress))?;
        let (at_start, file) = (at_start.clone(), file.to_owned());
        let import: PendingImport =
            Box::new(move |progress| on_spare_cores(&file, || import(&at_start, &settings, &file, progress)));
        Ok((preview, import))
    })
}

/// Leaves one core to the commit loop, and no thread behind.
fn on_spare_cores<T: Send>(file: &Path, work: impl FnOnce() -> anyhow::Result<T> + Send) -> Result<T, String> {
    let threads = std::thread::available_parallelism().map_or(1, |cores| (cores.get() - 1).max(1));
    // The pool passes a panic on to the caller. It must count as caught where it starts, or it would stop the service.
    let spawn = |thread: rayon::ThreadBuilder| crate::spawn("upload", || drop(catch_panic(|| thread.run()))).map(drop);
    let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).spawn_handler(spawn).build();
    pool.map_err(|error| error.to_string())?.install(work).map_err(|error| without_folder(&format!("{error:#}"), file))
}

/// Also gives the settings under which the file was read.
fn read_preview(
    at_start: &Settings,
    file: &Path,
    progress: &UploadProgress,
) -> anyhow::Result<(UploadPreview, Settings)> {
    // As the command does, it uses the file as it is now. So a new `[[file]]` needs no reload.
    let mut settings = at_start.read_again()?;
    let mut preview = UploadPreview::default();
    let mut observer = PageObserver::new(progress);
    let mut read = History::read(&[file.to_owned()], &settings, &observer);
    let mut problems = Vec::new();
    if !read.as_ref().is_ok_and(|history| history.event_count() > 0) {
        let draft = draft(file, &settings.context()?);
        if !draft.entries.is_empty() {
            (settings.file, observer) = (draft.mappings(), PageObserver::new(progress));
            read = History::read(&[file.to_owned()], &settings, &observer);
            show_guesses(&draft, &mut preview);
        }
        problems = draft.problems;
    }
    let mut history = read?;
    replay::replay(&mut history, &settings.plant()?, None, &observer)?;

    let plain = |text: &str| without_folder(text, file);
    history.for_each_reject(|reject| {
        let is_shown = preview.rejects.len() < REJECTS_SHOWN;
        preview.rejects.extend(is_shown.then(|| Reject { source: plain(&reject.source), ..reject }));
        Ok(())
    })?;
    let account = history.account();
    preview.account = account.summary(&settings.context()?.timezone).iter().map(|line| plain(line)).collect();
    let of_replay = observer.notices.into_inner().unwrap_or_else(PoisonError::into_inner);
    let notices = [problems, account.notice_lines(), of_replay].concat();
    preview.notices = notices.iter().take(NOTICES_SHOWN).map(|line| plain(line)).collect();
    let hidden = notices.len().saturating_sub(NOTICES_SHOWN);
    preview.notices.extend((hidden > 0).then(|| format!("{hidden} more are not shown.")));
    preview.machines = history.all_machines().take(MACHINES_SHOWN).map(str::to_owned).collect();
    preview.events = preview::first_events(&history, EVENTS_SHOWN)?;
    (preview.event_count, preview.reject_count) = (history.event_count(), history.reject_count());
    preview.machine_count = history.all_machines().len();
    Ok((preview, settings))
}

/// It is empty if the file cannot be read, which reading it as a history reports.
fn draft(file: &Path, context: &DecodeContext) -> Draft {
    let mut samples = guess::samples(file, context).unwrap_or_default();
    let folder = format!("{}/", file.parent().and_then(Path::file_name).unwrap_or_default().display());
    // A guess must take no name from the temporary folder.
    samples.iter_mut().for_each(|sample| sample.path = sample.path.replacen(&folder, "", 1));
    guess::draft(&samples)
}

fn show_guesses(draft: &Draft, preview: &mut UploadPreview) {
    let row = |Key { name, value, comment }: &Key| {
        [(*name).to_owned(), value.as_str().map_or_else(|| value.to_string(), str::to_owned), comment.clone()]
    };
    let table = |entry: &Entry| (entry.title.clone(), entry.keys.iter().map(row).collect());
    preview.guesses = draft.entries.iter().map(table).collect();
    // The text is for the end of settings that exist, and have their own time zone.
    let whole = draft.to_toml();
    let lines: Vec<_> = whole.lines().skip_while(|line| !line.starts_with("timezone =")).skip(1).collect();
    preview.guessed_settings = Some(lines.join("\n").trim().to_owned());
}

/// The file is read again, so that its rows count as later than all that arrived while the preview was open.
fn import(at_start: &Settings, settings: &Settings, file: &Path, progress: &UploadProgress) -> anyhow::Result<()> {
    let observer = PageObserver::new(progress);
    let mut history = History::read(&[file.to_owned()], settings, &observer)?;
    history.require_events()?;
    // The log and the archive are those that the service started with, whatever the settings say by now.
    let mut service = ServiceLink::inside_service(at_start, &observer)?;
    service.store(&mut history, &settings.plant()?)?;
    tracing::info!("stored {} uploaded events from {:?}", history.event_count(), file.file_name().unwrap_or_default());
    service.adopt(&history)
}

/// The temporary folder means nothing to the person who sent the file.
fn without_folder(text: &str, file: &Path) -> String {
    text.replace(&format!("{}/", file.parent().unwrap_or(file).display()), "")
}

struct PageObserver<'a> {
    progress: &'a UploadProgress,
    notices: Mutex<Vec<String>>,
}

impl<'a> PageObserver<'a> {
    fn new(progress: &'a UploadProgress) -> Self {
        PageObserver { progress, notices: Mutex::default() }
    }
}

impl Observer for PageObserver<'_> {
    fn start_stage(&self, label: &'static str, total: u64) -> Advance<'_> {
        self.progress.start_stage(label, total);
        Box::new(|amount| self.progress.advance(amount))
    }

    fn warn(&self, warning: &str) {
        tracing::warn!("upload: {}", printable(warning));
    }

    fn notices(&self, notices: &[(&str, Notice)]) {
        // A withdrawal may be meant for events that only the archive holds.
        let relevant = notices.iter().filter(|(_, notice)| notice.kind != Notice::UNMATCHED_WITHDRAWAL);
        let lines = relevant.map(|(place, notice)| format!("{place}: {}", notice.message));
        self.notices.lock().unwrap_or_else(PoisonError::into_inner).extend(lines);
    }
}
