//! One `[[sink]]` table: its kind, its common keys and the keys of that kind.

use std::path::Path;

use serde::de::{Error, MapAccess};
use tokio_util::sync::CancellationToken;
use wearline_common::feed::{Feed, Subscription};
use wearline_common::{Health, assign_names};
use wearline_schemas::{Channel, SettingError, content_id};

use super::common_settings::CommonSettings;
use super::delivery;
use super::keys::{KeyValues, KindSettings, NameSeed, VariantSeed};
use super::publisher::Publisher;
use super::status::SinkStatus;

/// One `[[sink]]` table. Pass it through [`prepare`] before any other use.
#[derive(Clone, Debug)]
pub struct SinkSettings {
    kind: PublisherKind,
    common: CommonSettings,
    values: KeyValues,
    /// A key that is set and that this kind does not have, with the name of a kind that has it.
    misplaced_key: Option<(&'static str, &'static str)>,
}

/// A [`Publisher`] with its type erased.
#[derive(Clone, Copy, Debug)]
struct PublisherKind {
    name: &'static str,
    keys: &'static [&'static str],
    default_channels: &'static [Channel],
    recognises_url: fn(&str) -> bool,
    check: fn(&SinkSettings) -> Result<(), SettingError>,
    receiver: fn(&SinkSettings) -> [String; 2],
    run: fn(&SinkSettings, Box<dyn Feed>, SinkStatus, &str, CancellationToken),
}

/// A kind of sink, with the parser of its keys for a table of type `M`.
pub(super) struct Registration<'de, M: MapAccess<'de>> {
    kind: PublisherKind,
    read_value: fn(&str, &mut M, &mut KeyValues) -> Result<(), M::Error>,
}

impl<'de, M: MapAccess<'de>> Registration<'de, M> {
    pub(super) fn of<P: Publisher>() -> Self {
        let kind = PublisherKind {
            name: P::KIND,
            keys: P::Settings::KEYS,
            default_channels: P::DEFAULT_CHANNELS,
            recognises_url: P::recognises_url,
            check: |settings| settings.publisher::<P>("").map(drop),
            receiver: |settings| {
                let own = P::Settings::from_values(&settings.values);
                own.map(|own| P::receiver(&settings.common, &own)).unwrap_or_default()
            },
            run: |settings, feed, status, instance_id, stop| {
                delivery::run(settings.publisher::<P>(instance_id), &settings.common, feed, status, stop);
            },
        };
        Registration { kind, read_value: P::Settings::read_value }
    }
}

/// Gives each sink its name, makes its paths start at `folder`, and checks it. The error's key starts with `sink[n]`.
#[cfg_attr(not(feature = "tls"), allow(unused_variables))]
pub fn prepare(sinks: &mut [SinkSettings], folder: &Path) -> Result<(), SettingError> {
    assign_names("sink", sinks.iter_mut().map(|sink| (&mut sink.common.name, sink.kind.name)))?;
    sinks.iter_mut().enumerate().try_for_each(|(index, sink)| {
        #[cfg(feature = "tls")]
        sink.common.tls.iter_mut().for_each(|tls| tls.resolve(folder));
        sink.check().map_err(|error| error.within(&format!("sink[{index}]")))
    })
}

/// Delivers the outputs of `feed`, which must be JSON, and blocks until `stop`. Failures show in `health` and the log.
pub fn run(settings: &SinkSettings, feed: Box<dyn Feed>, health: Health, instance_id: &str, stop: CancellationToken) {
    (settings.kind.run)(settings, feed, SinkStatus::new(settings.name(), health), instance_id, stop);
}

impl SinkSettings {
    /// Identifies the sink in logs and metrics. Set by [`prepare`] if missing.
    pub fn name(&self) -> &str {
        self.common.name()
    }

    /// The channels that its feed must carry: those of `outputs`, or the default of its kind.
    pub fn channels(&self) -> Vec<Channel> {
        self.common.channels()
    }

    /// What a backend needs in order to keep this sink's outputs for it.
    pub fn subscription(&self) -> Subscription {
        let ([address, details], filters) = ((self.kind.receiver)(self), self.common.filters());
        let [address, details, filters] = [&address, &details, &filters].map(String::as_bytes);
        let parts: [&[&[u8]]; 4] = [&[address, details, filters], &[address, details], &[address, filters], &[address]];
        Subscription {
            name: self.name().to_owned(),
            is_named: self.common.is_named,
            kind: self.kind.name,
            // Short, so that a hash cannot confirm a guess of a long secret.
            fingerprints: parts.iter().map(|parts| content_id(parts)[..8].to_owned()).collect(),
            filters: content_id(&[filters])[..8].to_owned(),
            channels: self.channels(),
        }
    }

    pub(super) fn read<'de, M: MapAccess<'de>>(
        mut table: M,
        registrations: &[Registration<'de, M>],
    ) -> Result<SinkSettings, M::Error> {
        let kinds: Vec<_> = registrations.iter().map(|it| it.kind).collect();
        let no_kinds = "this build of Wearline has no sinks; remove `[[sink]]`, or use a build that has them";
        let default_kind = kinds.first().ok_or_else(|| M::Error::custom(no_kinds))?;
        let kind_names: Vec<_> = kinds.iter().map(|kind| kind.name).collect();
        let mut keys = [&["kind"], CommonSettings::KEYS].concat();
        for key in kinds.iter().flat_map(|kind| kind.keys) {
            if !keys.contains(key) {
                keys.push(key);
            }
        }

        let (mut named_kind, mut common, mut values) = (None, CommonSettings::default(), KeyValues::default());
        while let Some(index) = table.next_key_seed(NameSeed { what: "field", names: &keys })? {
            let key = keys[index];
            if key == "kind" {
                named_kind = Some(&kinds[table.next_value_seed(VariantSeed(&kind_names))?]);
            } else if let Some(owner) = registrations.iter().find(|it| it.kind.keys.contains(&key)) {
                (owner.read_value)(key, &mut table, &mut values)?;
            } else {
                common.read_value(key, &mut table)?;
            }
        }

        let kind_of_url = common.url.as_ref().and_then(|url| kinds.iter().find(|it| (it.recognises_url)(url.expose())));
        let kind = *named_kind.or(kind_of_url).unwrap_or(default_kind);
        common.default_channels = kind.default_channels;
        let mut owned_keys = kinds.iter().flat_map(|owner| owner.keys.iter().map(|key| (*key, owner.name)));
        let misplaced_key = owned_keys.find(|(key, _)| values.is_set(key) && !kind.keys.contains(key));
        Ok(SinkSettings { kind, common, values, misplaced_key })
    }

    fn publisher<P: Publisher>(&self, instance_id: &str) -> Result<P, SettingError> {
        P::new(&self.common, P::Settings::from_values(&self.values)?, instance_id)
    }

    fn check(&self) -> Result<(), SettingError> {
        self.common.check_filters()?;
        if let Some((key, owner)) = self.misplaced_key {
            return Err(SettingError::new(key, format!("belongs only to a sink of kind \"{owner}\"")));
        }
        #[cfg(feature = "tls")]
        self.common.tls.iter().try_for_each(|tls| tls.connector().map(drop))?;
        (self.kind.check)(self)
    }
}
