//! The settings, resolved once into the form that machines look up.

use std::collections::BTreeMap;
use std::sync::Arc;

use jiff::tz::TimeZone;
use wearline_models::lifetime::LifetimePrior;
use wearline_models::wear::{Fleet, IndexWeights, Key, Priors};
use wearline_schemas::plant::{
    IndexSettings, IntensitySettings, Level, Nominal, ParameterSettings, PlantSettings, SymptomSettings, matches,
};
use wearline_schemas::{Body, Event, Limits, SettingError, Span};

use crate::conditions::{ConditionsSpec, ConditionsTable};
use crate::hash::{HistoryHashes, stable_hash};
use crate::signals::DescribedNames;
use crate::tasks::TaskList;
use crate::time::Calendar;

/// What all machines share: the settings, the limits on input, and the priors.
pub struct Plant {
    settings: PlantSettings,
    pub(crate) limits: Limits,
    pub(crate) zone: TimeZone,
    /// Hash of the settings and priors. It changes with anything that can change a projection.
    pub(crate) settings_hash: u64,
    calendar: Arc<Calendar>,
    /// One for each `[[machine]]` entry.
    calendars: Vec<Option<Arc<Calendar>>>,
    parameters: Vec<Arc<ParameterSpec>>,
    pub(crate) indexes: Vec<IndexSpec>,
    pub(crate) described_names: DescribedNames,
    /// For a parameter that only an index names, or that the settings no longer describe.
    pub(crate) member: Arc<ParameterSpec>,
    pub(crate) conditions: ConditionsTable,
    /// By element, and for each in the order of the priors.
    lifetimes: BTreeMap<String, Vec<LifetimePrior>>,
    /// The present name for each alias.
    aliases: BTreeMap<String, String>,
    pub(crate) history_hashes: HistoryHashes,
}

/// The settings of one machine.
#[derive(Clone, Debug, Default)]
pub(crate) struct MachineProfile {
    pub window: Span,
    /// The machine belongs to a `Recorder`: it keeps its whole history and makes no forecasts.
    pub is_recording: bool,
    pub calendar: Arc<Calendar>,
    pub merge_gap: Span,
    pub micro_stop: Span,
    pub open_stop: Span,
    pub intensity: IntensitySettings,
    pub horizon: Span,
    pub silent_after: Option<Span>,
    pub usage_rollover: Option<f64>,
    /// It grows as events name new elements.
    pub tasks: TaskList,
}

/// The settings of one parameter or index, with its fleet.
#[derive(Debug, Default)]
pub(crate) struct ParameterSpec {
    pub settings: ParameterSettings,
    pub fleet: Option<Fleet>,
    /// Only an index reads it, so it has no projection of its own.
    pub is_hidden: bool,
    /// Hash of the settings that affect life length. Life summaries made under another hash are dropped.
    pub levels_hash: u64,
}

pub(crate) struct IndexSpec {
    pub spec: Arc<ParameterSpec>,
    pub parameters: Vec<String>,
    pub blend: IndexWeighting,
}

/// How an index combines its members.
pub(crate) enum IndexWeighting {
    /// A weighted mean of the members' wear. The weights add up to 1.
    Shares(Vec<f64>),
    Learned(IndexWeights),
}

impl Plant {
    /// Checks the settings. The error names the key of the first one that is wrong, or that disagrees with the priors.
    pub fn new(settings: PlantSettings, limits: Limits, priors: Option<Priors>) -> Result<Plant, SettingError> {
        settings.check()?;
        let (zone, priors) = (settings.time_zone()?, priors.unwrap_or_default());
        let calendar = |shifts: &Vec<_>| Calendar::new(shifts, &zone).map(Arc::new);
        let calendars = settings.machine.iter().map(|entry| entry.shifts.as_ref().map(calendar).transpose());
        let indexes = settings.index.iter().enumerate();
        let indexes = indexes
            .map(|(at, entry)| IndexSpec::new(entry, &priors).map_err(|error| error.within(&format!("index[{at}]"))));
        let mut lifetimes = BTreeMap::<_, Vec<_>>::new();
        for prior in priors.lifetimes() {
            lifetimes.entry(prior.element.clone()).or_default().push(prior.clone());
        }
        let aliases = settings.machine.iter().flat_map(|entry| entry.aliases.iter().map(|alias| (alias, &entry.name)));
        Ok(Plant {
            aliases: aliases.map(|(alias, name)| (alias.clone(), name.clone())).collect(),
            history_hashes: HistoryHashes::new(&settings, &priors),
            conditions: ConditionsTable::new(&settings, &priors),
            lifetimes,
            limits,
            settings_hash: stable_hash(&(&settings, &priors)),
            calendar: calendar(&settings.downtime.shifts)?,
            calendars: calendars.collect::<Result<_, _>>()?,
            parameters: settings
                .parameter
                .iter()
                .map(|entry| Arc::new(ParameterSpec::new(entry.clone(), &priors)))
                .collect(),
            indexes: indexes.collect::<Result<_, _>>()?,
            member: Arc::new(ParameterSpec { is_hidden: true, ..ParameterSpec::default() }),
            described_names: DescribedNames::new(&settings),
            zone,
            settings,
        })
    }

    /// The settings as they were passed to [`Plant::new`].
    pub fn settings(&self) -> &PlantSettings {
        &self.settings
    }

    /// The machine that `name` stands for: itself, unless it is an alias.
    #[inline]
    pub fn present_name<'a>(&'a self, name: &'a str) -> &'a str {
        if self.aliases.is_empty() { name } else { self.aliases.get(name).map_or(name, String::as_str) }
    }

    /// A machine's present name, and its aliases.
    pub fn names_of<'a>(&'a self, machine: &'a str) -> impl Iterator<Item = &'a str> {
        let aliases = self.aliases.iter().filter(move |(_, name)| *name == machine);
        std::iter::once(machine).chain(aliases.map(|(alias, _)| alias.as_str()))
    }

    /// Whether the settings describe this event's parameter, or name its machine by more than `*`.
    pub fn describes(&self, event: &Event) -> bool {
        let machine = self.present_name(event.machine);
        self.names_machine(machine)
            || matches!(event.body, Body::Reading { element, parameter, .. } if self.spec(machine, element, parameter).is_some())
    }

    pub(crate) fn names_machine(&self, name: &str) -> bool {
        let PlantSettings { machine, parameter, index, symptom, task, .. } = &self.settings;
        let mut patterns = machine
            .iter()
            .map(|entry| &entry.name)
            .chain(parameter.iter().map(|entry| &entry.machine))
            .chain(index.iter().map(|entry| &entry.machine))
            .chain(symptom.iter().map(|entry| &entry.machine))
            .chain(task.iter().map(|entry| &entry.machine));
        patterns.any(|pattern| pattern != "*" && matches(pattern, name))
    }

    pub(crate) fn profile(&self, machine: &str) -> MachineProfile {
        let PlantSettings { downtime, alerts, intensity, .. } = &self.settings;
        let entries = || self.settings.machine.iter().filter(|entry| matches(&entry.name, machine));
        let mut calendars = self.settings.machine.iter().zip(&self.calendars);
        let calendar =
            calendars.find_map(|(entry, calendar)| calendar.as_ref().filter(|_| matches(&entry.name, machine)));
        MachineProfile {
            window: self.settings.window,
            is_recording: false,
            calendar: calendar.unwrap_or(&self.calendar).clone(),
            merge_gap: entries().find_map(|entry| entry.merge_gap).unwrap_or(downtime.merge_gap),
            micro_stop: entries().find_map(|entry| entry.micro_stop).unwrap_or(downtime.micro_stop),
            open_stop: downtime.open_stop,
            intensity: intensity.clone(),
            horizon: self.settings.horizon_of(machine),
            silent_after: entries().find_map(|entry| entry.silent_after).or(alerts.silent_after),
            usage_rollover: entries().find_map(|entry| entry.usage_rollover),
            tasks: TaskList::new(machine, self),
        }
    }

    /// The lifetimes that were learned for an element of a machine. The first fits it best.
    pub(crate) fn lifetimes(&self, machine: &str, element: &str) -> impl Iterator<Item = &LifetimePrior> {
        self.lifetimes.get(element).into_iter().flatten().filter(move |prior| matches(&prior.machine, machine))
    }

    /// Whether a parameter is a member of an index, or a condition of another parameter or of an index.
    pub(crate) fn is_input(&self, machine: &str, element: &str, parameter: &str) -> bool {
        self.conditions.is_condition(machine, element, parameter)
            || self.indexes_with(machine, element, parameter).next().is_some()
    }

    /// Whether the settings describe a parameter, or use it in an index or as a condition.
    pub(crate) fn uses(&self, machine: &str, element: &str, parameter: &str) -> bool {
        self.spec(machine, element, parameter).is_some() || self.conditions.is_condition(machine, element, parameter)
    }

    fn indexes_with(&self, machine: &str, element: &str, member: &str) -> impl Iterator<Item = &IndexSpec> {
        self.indexes_of(machine, element).filter(move |index| index.parameters.iter().any(|name| name == member))
    }

    /// What a parameter follows: the conditions of its own entry, or else of the first index that has it.
    pub(crate) fn conditions_of(&self, machine: &str, element: &str, parameter: &str) -> Option<Arc<ConditionsSpec>> {
        let own = self.parameters.iter().find(|spec| spec.settings.describes(machine, element, parameter));
        let indexes = self.indexes_with(machine, element, parameter);
        let mut entries = own.into_iter().chain(indexes.map(|index| &index.spec));
        entries.find_map(|spec| self.conditions.of(spec.key(), element, parameter))
    }

    pub(crate) fn spec(&self, machine: &str, element: &str, parameter: &str) -> Option<Arc<ParameterSpec>> {
        let described = self.parameters.iter().find(|spec| spec.settings.describes(machine, element, parameter));
        let is_member = || self.indexes_with(machine, element, parameter).next().is_some();
        described.or_else(|| is_member().then_some(&self.member)).cloned()
    }

    /// Of several with one name, only the first applies.
    pub(crate) fn indexes_of(&self, machine: &str, element: &str) -> impl Iterator<Item = &IndexSpec> {
        let applies = move |index: &IndexSpec| {
            matches(&index.spec.settings.machine, machine) && matches(&index.spec.settings.element, element)
        };
        self.indexes.iter().enumerate().filter_map(move |(at, index)| {
            let is_shadowed =
                |earlier: &IndexSpec| earlier.spec.settings.name == index.spec.settings.name && applies(earlier);
            (applies(index) && !self.indexes[..at].iter().any(is_shadowed)).then_some(index)
        })
    }

    /// Of several with one name, only the first applies.
    pub(crate) fn symptoms_of(&self, machine: &str, element: &str) -> Vec<&SymptomSettings> {
        let mut rules: Vec<&SymptomSettings> = Vec::new();
        for rule in self
            .settings
            .symptom
            .iter()
            .filter(|rule| matches(&rule.machine, machine) && matches(&rule.element, element))
        {
            if rules.iter().all(|earlier| earlier.name != rule.name) {
                rules.push(rule);
            }
        }
        rules
    }
}

impl ParameterSpec {
    fn new(mut settings: ParameterSettings, priors: &Priors) -> ParameterSpec {
        settings.running_only |= settings.start_up.is_some();
        let levels_hash = stable_hash(&(settings.nominal, (settings.maintain_at.or(settings.limit), settings.clock)));
        let mut spec = ParameterSpec { settings, levels_hash, ..ParameterSpec::default() };
        spec.fleet = priors.fleet(&spec.key()).cloned();
        spec
    }

    /// The key of this entry in the priors.
    pub(crate) fn key(&self) -> Key {
        let ParameterSettings { machine, element, name, .. } = &self.settings;
        Key { machine: machine.clone(), element: element.clone(), name: name.clone() }
    }
}

impl IndexSpec {
    /// An index is a parameter that is nominal at 0 and fails at 1.
    fn new(entry: &IndexSettings, priors: &Priors) -> Result<IndexSpec, SettingError> {
        let settings = ParameterSettings {
            machine: entry.machine.clone(),
            element: entry.element.clone(),
            name: entry.name.clone(),
            nominal: Nominal::Value(0.0),
            maintain_at: Some(Level::One(entry.maintain_at)),
            limit: Some(Level::One(1.0)),
            clock: entry.clock,
            model: entry.model,
            work: entry.work,
            inspection_interval: entry.inspection_interval,
            ..ParameterSettings::default()
        };
        let (spec, count) = (ParameterSpec::new(settings, priors), entry.parameters.len());
        let blend = match (&entry.weights, priors.index(&spec.key())) {
            (Some(weights), _) => {
                IndexWeighting::Shares(weights.iter().map(|weight| weight / weights.iter().sum::<f64>()).collect())
            }
            (None, Some(learned)) if learned.weights.len() == count => IndexWeighting::Learned(learned.clone()),
            (None, Some(_)) => {
                let problem = "the priors hold weights for another list of parameters; run `wearline learn` again";
                return Err(SettingError::new("parameters", problem));
            }
            (None, None) => IndexWeighting::Shares(vec![1.0 / count as f64; count]),
        };
        Ok(IndexSpec { spec: Arc::new(spec), parameters: entry.parameters.clone(), blend })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Saved states hold these hashes. If they changed, an upgrade would drop every machine's life summaries.
    #[test]
    fn the_hashes_of_settings_are_those_of_release_1() {
        let settings = toml::from_str(include_str!("../tests/fixtures/busy.toml")).unwrap();
        let priors = serde_json::from_str(include_str!("../tests/fixtures/busy-priors.json")).unwrap();
        let plant = Plant::new(settings, Limits::default(), Some(priors)).unwrap();
        assert_eq!(plant.settings_hash, 6007129062961418572);
        let levels_hashes: Vec<u64> = plant.parameters.iter().map(|spec| spec.levels_hash).collect();
        assert_eq!(
            levels_hashes,
            [16175932803341954405, 5280323442679083969, 16469493045808331965, 16946123415810013151]
        );
    }
}
