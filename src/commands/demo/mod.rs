//! `wearline demo`: the whole service on a simulated dairy, with no settings and no outside service.

mod dairy;
mod reporter;

use std::fs::{self, File};
use std::net::{Ipv4Addr, TcpListener};
use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime};
use std::{env, future, path, thread};

use anyhow::Context as _;
use tokio::sync::oneshot;
use tokio::time::sleep;
use wearline_config::Settings;
use wearline_schemas::plant::PlantSettings;
use wearline_service::Service;
use wearline_simulator::packing;

use crate::error::CommandError;
use dairy::Dairy;
use reporter::Reporter;

const USUAL_HTTP_PORT: u16 = 8080;
const USUAL_MQTT_PORT: u16 = 1883;

#[derive(clap::Args)]
pub(crate) struct DemoArguments {
    /// Stop after this long [default: run until Ctrl-C]
    #[arg(long, value_name = "N")]
    seconds: Option<u32>,
}

pub(crate) fn run(arguments: DemoArguments) -> Result<(), CommandError> {
    let folder = new_folder()?;
    let (service, plant) = start_service(&folder)?;
    service.output_cache().mark_simulated();
    let broker = service.brokers()[0];
    let dairy = Dairy::ending(SystemTime::now().into());
    let mut reporter =
        Reporter::new(service.output_cache().clone(), plant, service.http_address(), folder, dairy.history_end());

    let (error_sender, publish_error) = oneshot::channel();
    // The thread is never joined: it ends with an error once the broker has stopped.
    thread::Builder::new().name("dairy".to_owned()).spawn(move || {
        let Err(error) = dairy.publish_to(broker);
        error_sender.send(error)
    })?;
    let time_is_up = async {
        match arguments.seconds {
            Some(seconds) => sleep(Duration::from_secs(seconds.into())).await,
            None => future::pending().await,
        }
    };
    service.wait_until(async {
        tokio::select! {
            Err(error) = reporter.follow(broker) => Err(error.into()),
            Ok(error) = publish_error => Err(error),
            () = time_is_up => Ok(()),
        }
    })?;
    Ok(reporter.finish()?)
}

/// The folder is kept after the demo, so that the archive can still be queried.
fn new_folder() -> anyhow::Result<PathBuf> {
    let parent = path::absolute(env::temp_dir())?;
    let made = tempfile::Builder::new().prefix("wearline-demo-").tempdir_in(&parent);
    Ok(made.with_context(|| format!("cannot make a folder in {}; set TMPDIR to another", parent.display()))?.keep())
}

fn start_service(folder: &Path) -> Result<(Service, PlantSettings), CommandError> {
    // Two demos that start together would both find the usual ports free. Only the one with this lock tries them.
    let lock = env::current_exe().and_then(File::open).ok().filter(|program| program.try_lock().is_ok());
    let port = |usual: u16| {
        let is_free = lock.is_some() && TcpListener::bind((Ipv4Addr::LOCALHOST, usual)).is_ok();
        if is_free { usual } else { 0 }
    };
    let text = format!(
        "data_dir = \"data\"\n\n\
         [http]\nlisten = \"127.0.0.1:{}\"\n\n\
         [[source]]\nkind = \"mqtt\"\nlisten = \"127.0.0.1:{}\"\ntopics = [\"{}/#\"]\n\n\
         [archive]\npath = \"archive\"\nflush_interval = \"2s\"\n\n{}",
        port(USUAL_HTTP_PORT),
        port(USUAL_MQTT_PORT),
        dairy::TOPIC,
        packing::settings(),
    );
    let file = folder.join("wearline.toml");
    fs::write(&file, text).with_context(|| format!("cannot write {}", file.display()))?;
    let settings = Settings::load(Some(&file))?;
    let plant = settings.plant_settings();
    Ok((Service::start(settings)?, plant))
}
