//! What the demo prints. All of it is read from the service's outputs and its archive.

use std::convert::Infallible;
use std::fs;
use std::io::{self, Write};
use std::net::SocketAddr;
use std::path::PathBuf;
use std::time::Duration;

use jiff::tz::TimeZone;
use wearline_common::printable;
use wearline_schemas::plant::PlantSettings;
use wearline_schemas::{Alert, Projection, Span, Time};
use wearline_simulator::packing;
use wearline_web::{OutputCache, StatusContext};

use crate::terminal::{self, local_time};

const POLL_INTERVAL: Duration = Duration::from_millis(100);

pub(super) struct Reporter {
    output_cache: OutputCache,
    plant: PlantSettings,
    page: SocketAddr,
    folder: PathBuf,
    history_end: Time,
    has_shown_the_plant: bool,
    /// The alerts that were open at the last poll.
    open: Vec<Alert>,
}

impl Reporter {
    pub(super) fn new(
        output_cache: OutputCache,
        plant: PlantSettings,
        page: SocketAddr,
        folder: PathBuf,
        history_end: Time,
    ) -> Reporter {
        Reporter { output_cache, plant, page, folder, history_end, has_shown_the_plant: false, open: Vec::new() }
    }

    /// Prints the introduction, and then each alert that is raised or cleared. It ends only if printing fails.
    pub(super) async fn follow(&mut self, broker: SocketAddr) -> io::Result<Infallible> {
        let (count, days) = (packing::DEFAULT_MACHINES, packing::HISTORY_DAYS);
        let mut out = io::stdout();
        writeln!(out, "A simulated dairy's {count} milk packers publish to the built-in broker at mqtt://{broker}.")?;
        writeln!(out, "Reading {days} days of their history …")?;
        while self.machines().iter().filter(|machine| machine.time >= self.history_end).count() < count {
            tokio::time::sleep(POLL_INTERVAL).await;
        }
        self.show_plant(&mut out)?;
        writeln!(out, "\nSee the wear curves, forecasts and stops at http://{}/", self.page)?;
        while !self.has_archived(self.history_end - Span::from_days(1)) {
            tokio::time::sleep(POLL_INTERVAL).await;
        }
        self.show_query(&mut out)?;
        writeln!(out, "\nThe plant runs fast until it reaches the present, and then in real time. Ctrl-C stops it.\n")?;
        loop {
            self.show_alerts(&mut out)?;
            tokio::time::sleep(POLL_INTERVAL).await;
        }
    }

    /// Prints the closing lines, once the service has stopped.
    pub(super) fn finish(mut self) -> io::Result<()> {
        let mut out = io::stdout();
        if !self.has_shown_the_plant && !self.machines().is_empty() {
            self.show_plant(&mut out)?;
        }
        if self.has_archived(Time::EPOCH) {
            self.show_query(&mut out)?;
        }
        writeln!(out, "\nThe demo's settings and data stay in {} until you delete them.", self.folder.display())
    }

    /// The most urgent first.
    fn machines(&self) -> Vec<Projection> {
        let names = (0..packing::DEFAULT_MACHINES).map(packing::name);
        let mut machines: Vec<_> = names.filter_map(|name| self.output_cache.projection(&name)).collect();
        let status = StatusContext::at_end_of(&machines, &self.plant);
        machines.sort_by(|a, b| status.rank(a).cmp(&status.rank(b)));
        machines
    }

    fn show_plant(&mut self, out: &mut impl Write) -> io::Result<()> {
        self.has_shown_the_plant = true;
        let machines = self.machines();
        let newest = local_time(machines.iter().map(|machine| machine.time).max(), &TimeZone::UTC);
        writeln!(out, "\nAt {newest} UTC, the most urgent first:")?;
        terminal::machine_table(out, &machines, &StatusContext::at_end_of(&machines, &self.plant), &TimeZone::UTC)?;
        writeln!(out)?;
        self.show_alerts(out)
    }

    fn show_alerts(&mut self, out: &mut impl Write) -> io::Result<()> {
        let open: Vec<_> = self.machines().into_iter().flat_map(|machine| machine.alerts).collect();
        let title = |alert: &Alert| {
            printable(&format!(
                "{} {}, {}",
                alert.machine,
                alert.element.as_deref().unwrap_or("as a whole"),
                alert.rule
            ))
        };
        for alert in self.open.iter().filter(|was| open.iter().all(|is| is.id != was.id)) {
            writeln!(out, "Cleared: {}", title(alert))?;
        }
        for alert in open.iter().filter(|is| self.open.iter().all(|was| was.id != is.id)) {
            let time = local_time(Some(alert.time), &TimeZone::UTC);
            writeln!(out, "Alert at {time} UTC: {}\n  {}", title(alert), printable(&alert.message))?;
        }
        self.open = open;
        Ok(())
    }

    /// Whether the archive has a finished file of readings from the day of `time` or a later one.
    fn has_archived(&self, time: Time) -> bool {
        let entries = |folder: PathBuf| fs::read_dir(folder).into_iter().flatten().flatten();
        let first_day = format!("date={}", time.date());
        entries(self.folder.join("archive/readings"))
            .filter(|day| day.file_name() >= *first_day)
            .flat_map(|day| entries(day.path()))
            .any(|file| file.path().extension().is_some_and(|extension| extension == "parquet"))
    }

    fn show_query(&self, out: &mut impl Write) -> io::Result<()> {
        let files = self.folder.join("archive/readings/*/*.parquet").to_string_lossy().replace('\'', "''");
        writeln!(out, "\nEvery event is archived as Parquet. Paste this query into DuckDB:")?;
        writeln!(
            out,
            "  SELECT machine, count(*) AS readings, arg_max(value, time) AS belt_slip FROM read_parquet('{files}') \
             WHERE parameter = 'belt_slip' GROUP BY machine ORDER BY belt_slip DESC;"
        )
    }
}
