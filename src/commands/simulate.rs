//! `wearline simulate`: a seeded plant's events, to standard output, MQTT or Kafka.

use std::env;
use std::io::{self, IsTerminal, Write};
use std::num::{NonZeroU32, NonZeroUsize};
use std::time::SystemTime;

use indicatif::ProgressBar;
use wearline_common::Secret;
use wearline_mqtt::{Broker, Protocol};
use wearline_schemas::{Span, Time};
use wearline_simulator::writer::{EventWriter, KafkaWriter, MqttWriter, RateLimitedWriter, StdoutWriter};
use wearline_simulator::{Simulation, Workload, packing};

use crate::error::CommandError;
use crate::terminal;

const PASSWORD_VARIABLE: &str = "WEARLINE_MQTT_PASSWORD";
const EVENTS_TOPIC: &str = "wearline.events";

const EXAMPLES: &str = "\
No event is sent before its time: a simulation that catches up with the clock goes on in real time.

Examples:
  wearline simulate --print-settings > plant.toml
  wearline simulate | wearline replay - --config plant.toml
  wearline simulate --machines 500 --mqtt mqtt://127.0.0.1:1883 --rate 2000
  wearline simulate --profile benchmark --kafka 127.0.0.1:9092";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub(crate) struct SimulateArguments {
    /// The kind of plant
    #[arg(long, default_value = "packing")]
    profile: Profile,
    /// How many machines [default: 6; benchmark: 1000]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(1..=10_000_000))]
    machines: Option<u32>,
    /// How much event time to cover [default: 42d; benchmark: 40m]
    #[arg(long, value_name = "SPAN", value_parser = positive_span)]
    duration: Option<Span>,
    /// The event time between two readings of a parameter [default: 15m; benchmark: 1s]
    #[arg(long, value_name = "SPAN", value_parser = positive_span)]
    interval: Option<Span>,
    /// The time of the first event [default: the whole hour at least one duration ago]
    #[arg(long, value_name = "TIME")]
    start: Option<Time>,
    /// The same seed and start give the same events
    #[arg(long, value_name = "N", default_value_t = packing::SEED)]
    seed: u64,
    /// Print settings that read and describe this plant, and send nothing
    #[arg(long)]
    print_settings: bool,
    /// Make each reading late by up to this much
    #[arg(long, value_name = "SPAN", help_heading = "Benchmark profile")]
    jitter: Option<Span>,
    /// Make wear this many times slower
    #[arg(long, value_name = "N", help_heading = "Benchmark profile")]
    life_factor: Option<NonZeroU32>,
    #[command(flatten)]
    destination: Destination,
}

#[derive(Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
enum Profile {
    /// Milk packers with wear, changing load, daily cycles, failures, planned stops and replacements
    Packing,
    /// Machines that never stop, each with ten steadily rising parameters
    Benchmark,
}

#[derive(clap::Args)]
#[command(next_help_heading = "Destination (standard output unless named)", group(clap::ArgGroup::new("broker")))]
struct Destination {
    /// Publish to this MQTT broker, at QoS 1
    #[arg(long, value_name = "URL", group = "broker")]
    mqtt: Option<String>,
    /// Log in to MQTT with this name and the password in WEARLINE_MQTT_PASSWORD
    #[arg(long, value_name = "NAME", requires = "mqtt")]
    username: Option<String>,
    /// Produce to these Kafka brokers, keyed by machine
    #[arg(long, value_name = "HOST:PORT", group = "broker")]
    kafka: Option<String>,
    /// A librdkafka property; may be repeated
    #[arg(long, value_name = "KEY=VALUE", requires = "kafka", value_parser = property)]
    property: Vec<(String, String)>,
    /// The Kafka topic, or the MQTT topic above each machine's [default: wearline.events; MQTT: plant]
    #[arg(long, requires = "broker", value_parser = topic)]
    topic: Option<String>,
    /// Put up to this many of a machine's events of one interval in a record or message
    #[arg(long, value_name = "N", default_value = "1")]
    per_record: NonZeroUsize,
    /// Events a second [default: as fast as possible]
    #[arg(long, value_name = "N")]
    rate: Option<NonZeroU32>,
}

fn positive_span(text: &str) -> Result<Span, String> {
    let span: Span = text.parse()?;
    if span > Span::ZERO { Ok(span) } else { Err("must be longer than 0s".to_owned()) }
}

fn property(text: &str) -> Result<(String, String), &'static str> {
    let (key, value) = text.split_once('=').ok_or("write it like security.protocol=ssl")?;
    Ok((key.to_owned(), value.to_owned()))
}

fn topic(text: &str) -> Result<String, &'static str> {
    let plain = !text.is_empty() && !text.contains(['+', '#', '$']) && !text.contains(char::is_control);
    if plain { Ok(text.to_owned()) } else { Err("give a topic's name, without wildcards or `$`") }
}

/// The times at which readings are taken.
struct Schedule {
    start: Time,
    interval: Span,
    steps: i64,
    jitter: Span,
}

pub(crate) fn run(arguments: SimulateArguments) -> Result<(), CommandError> {
    let schedule = arguments.schedule()?;
    if arguments.print_settings {
        let plant = match arguments.profile {
            Profile::Packing => packing::settings(),
            Profile::Benchmark => Workload::settings(),
        };
        return Ok(write!(io::stdout(), "{}{plant}", arguments.destination.settings()?)?);
    }
    let destination = &arguments.destination;
    let mut simulation = arguments.simulation(&schedule);
    let mut writer = RateLimitedWriter::new(destination.open()?, destination.rate.map(NonZeroU32::get));
    let progress = if destination.is_broker() || !io::stdout().is_terminal() {
        terminal::progress_bar("simulating", schedule.steps.unsigned_abs())
    } else {
        ProgressBar::hidden()
    };
    for step in 0..schedule.steps {
        let time = schedule.start + Span::from_micros(step * schedule.interval.micros());
        let early = time + schedule.jitter - Time::from(SystemTime::now());
        if early > Span::ZERO {
            writer.pause(early.into())?;
        }
        simulation.step(time, destination.per_record.get(), &mut writer)?;
        progress.inc(1);
    }
    writer.flush()?;
    drop(progress);
    if destination.is_broker() {
        writeln!(io::stderr(), "sent {} events", writer.events)?;
    }
    Ok(())
}

impl SimulateArguments {
    fn schedule(&self) -> Result<Schedule, CommandError> {
        let (duration, interval) = match self.profile {
            Profile::Packing => (packing::HISTORY, Span::from_minutes(15)),
            Profile::Benchmark => (Span::from_minutes(40), Span::from_seconds(1)),
        };
        let (duration, interval) = (self.duration.unwrap_or(duration), self.interval.unwrap_or(interval));
        let now = Time::from(SystemTime::now());
        let start = self.start.unwrap_or((now - duration).floor(Span::from_minutes(60)));
        let jitter = self.jitter.unwrap_or_default();
        let problem = if self.profile == Profile::Packing && (self.jitter.is_some() || self.life_factor.is_some()) {
            "--jitter and --life-factor need --profile benchmark"
        } else if jitter >= interval {
            "--jitter must be shorter than --interval, so that readings keep their order"
        } else if start > now {
            "--start is in the future, and no event is sent before its time; give a time in the past"
        } else if start < Time::EPOCH {
            "the simulation would start before 1970; give a later --start or a shorter --duration"
        } else {
            let steps = (duration.micros() - 1) / interval.micros() + 1;
            return Ok(Schedule { start, interval, steps, jitter });
        };
        Err(CommandError::Usage(problem.to_owned()))
    }

    fn simulation(&self, schedule: &Schedule) -> Simulation {
        let machines = self.machines.map(|machines| machines as usize);
        match self.profile {
            Profile::Packing => {
                packing::simulation(machines.unwrap_or(packing::DEFAULT_MACHINES), self.seed, schedule.start)
            }
            Profile::Benchmark => {
                let life_factor = self.life_factor.map_or(1, NonZeroU32::get).into();
                let workload = Workload { start: schedule.start, jitter: schedule.jitter, life_factor };
                workload.simulation(machines.unwrap_or(1000), self.seed)
            }
        }
    }
}

impl Destination {
    fn is_broker(&self) -> bool {
        self.mqtt.is_some() || self.kafka.is_some()
    }

    fn topic(&self) -> &str {
        self.topic.as_deref().unwrap_or(if self.kafka.is_some() { EVENTS_TOPIC } else { "plant" })
    }

    fn mqtt_broker(&self) -> Result<Option<Broker>, CommandError> {
        let password = self.username.as_ref().and(env::var(PASSWORD_VARIABLE).ok()).map(Secret::new);
        let broker =
            |url| Broker::new(&Secret::new(url), self.username.as_deref(), password.as_ref(), None, Protocol::Auto);
        self.mqtt.as_deref().map(broker).transpose().map_err(|error| CommandError::Usage(format!("--mqtt: {error}")))
    }

    fn open(&self) -> Result<Box<dyn EventWriter>, CommandError> {
        Ok(if let Some(broker) = self.mqtt_broker()? {
            Box::new(MqttWriter::connect(broker, self.topic())?)
        } else if let Some(brokers) = &self.kafka {
            Box::new(KafkaWriter::connect(brokers, self.topic(), &self.property)?)
        } else {
            Box::new(StdoutWriter::new())
        })
    }

    /// The tables of the settings that make `wearline run` read from this destination.
    fn settings(&self) -> Result<String, CommandError> {
        let quoted = |text: &str| toml::Value::from(text).to_string();
        Ok(if let Some(broker) = self.mqtt_broker()? {
            let login = self.username.as_deref().map_or(String::new(), |username| {
                format!("username = {}\npassword = \"${{{PASSWORD_VARIABLE}}}\"\n", quoted(username))
            });
            let filter = quoted(&format!("{}/#", self.topic()));
            format!("[[source]]\nkind = \"mqtt\"\nurl = \"{broker}\"\n{login}topics = [{filter}]\n\n")
        } else if let Some(brokers) = &self.kafka {
            let mut tables = format!("[kafka]\nbrokers = {}\n", quoted(brokers));
            match self.topic().strip_suffix(".events") {
                Some(prefix) => tables += &format!("prefix = {}\n", quoted(prefix)),
                None => tables += &format!("\n[[source]]\nkind = \"kafka\"\ntopics = [{}]\n", quoted(self.topic())),
            }
            tables + "\n"
        } else {
            String::new()
        })
    }
}
