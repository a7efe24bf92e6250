//! The tables that only the running service uses. This is the only module that depends on the feature `service`.

#[cfg(feature = "service")]
pub(crate) use checked::*;
#[cfg(not(feature = "service"))]
pub(crate) use ignored::*;

#[cfg(feature = "service")]
mod checked {
    use std::path::Path;

    pub(crate) use wearline_engine::kafka::KafkaSettings;
    pub(crate) use wearline_ingest::registry::{Registry, RegistrySettings};
    pub(crate) use wearline_ingest::source::SourceSettings;
    use wearline_schemas::SettingError;
    pub(crate) use wearline_sink::publish::SinkSettings;

    pub(crate) const IGNORED_TABLES: &[&str] = &[];

    pub(crate) fn prepare_kafka_and_registry(
        kafka: Option<&KafkaSettings>,
        registry: Option<&mut RegistrySettings>,
        folder: &Path,
    ) -> Result<(), SettingError> {
        kafka.map_or(Ok(()), KafkaSettings::check).map_err(|error| error.within("kafka"))?;
        let Some(registry) = registry else { return Ok(()) };
        registry.resolve_paths(folder);
        registry.check().map_err(|error| error.within("schema_registry"))
    }

    pub(crate) fn prepare_sources_and_sinks(
        sources: &mut [SourceSettings],
        sinks: &mut [SinkSettings],
        kafka: Option<&KafkaSettings>,
        folder: &Path,
    ) -> Result<(), SettingError> {
        wearline_ingest::source::prepare(sources, folder)?;
        if let Some(index) = sources.iter().position(|source| source.needs_kafka_table() && kafka.is_none()) {
            let problem = "give this source `brokers`, or add a `[kafka]` table";
            return Err(SettingError::new(format!("source[{index}]"), problem));
        }
        wearline_sink::publish::prepare(sinks, folder)
    }

    pub(crate) fn open_registry(settings: Option<&RegistrySettings>) -> Result<Option<Registry>, SettingError> {
        settings.map(Registry::new).transpose().map_err(|error| error.within("schema_registry"))
    }
}

#[cfg(not(feature = "service"))]
mod ignored {
    use std::path::Path;

    use serde::de::IgnoredAny;
    use wearline_schemas::SettingError;

    pub(crate) type KafkaSettings = IgnoredAny;
    pub(crate) type RegistrySettings = IgnoredAny;
    pub(crate) type SourceSettings = IgnoredAny;
    pub(crate) type SinkSettings = IgnoredAny;
    pub(crate) type Registry = std::convert::Infallible;

    /// These are dropped before variables are expanded, so that the passwords in them need not be set.
    pub(crate) const IGNORED_TABLES: &[&str] = &["kafka", "schema_registry", "source", "sink"];

    pub(crate) fn prepare_kafka_and_registry(
        _: Option<&KafkaSettings>,
        _: Option<&mut RegistrySettings>,
        _: &Path,
    ) -> Result<(), SettingError> {
        Ok(())
    }

    pub(crate) fn prepare_sources_and_sinks(
        _: &mut [SourceSettings],
        _: &mut [SinkSettings],
        _: Option<&KafkaSettings>,
        _: &Path,
    ) -> Result<(), SettingError> {
        Ok(())
    }

    pub(crate) fn open_registry(_: Option<&RegistrySettings>) -> Result<Option<Registry>, SettingError> {
        Ok(None)
    }

    #[test]
    fn the_tables_of_the_service_are_ignored_and_the_rest_are_checked() {
        let load = |text: &str| crate::Settings::from_text(Path::new("plant.toml"), text);
        let tables =
            "[kafka]\nno_such_key = 1\n[schema_registry]\n[[sink]]\n[[source]]\npassword = '${WEARLINE_UNSET}'";
        assert_eq!(
            load(&format!("timezone = 'Asia/Tokyo'\n{tables}")).unwrap().plant_settings().timezone,
            "Asia/Tokyo"
        );
        assert!(load(&format!("{tables}\n[limits]\nmachnes = 1")).unwrap_err().to_string().contains("line 8"));
    }
}
