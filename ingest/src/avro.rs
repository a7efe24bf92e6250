//! Avro in its three framings: a container, a single object, and Confluent's.

use std::collections::HashMap;
use std::io::{self, Read};
use std::ops::ControlFlow;
use std::sync::Arc;

use apache_avro::rabin::Rabin;
use apache_avro::reader::datum::GenericDatumReader;
use apache_avro::schema::{NamesRef, ResolvedSchema};
use apache_avro::types::Value as Datum;
use apache_avro::writer::datum::GenericDatumWriter;
use apache_avro::{Reader, Schema};
use wearline_common::Unavailable;
use wearline_schemas::{Limits, SettingError, Time};

use crate::json::parse::{ParseError, max_values};
use crate::registry::{RegisteredSchema, Registry};
use crate::value::Value;

pub(crate) const CONTAINER_MAGIC: &[u8] = b"Obj\x01";
const OWN_SCHEMAS: [&str; 7] = [
    include_str!("../../schemas/avro/reading.avsc"),
    include_str!("../../schemas/avro/state.avsc"),
    include_str!("../../schemas/avro/stop.avsc"),
    include_str!("../../schemas/avro/maintenance.avsc"),
    include_str!("../../schemas/avro/usage.avsc"),
    include_str!("../../schemas/avro/v2/state.avsc"),
    include_str!("../../schemas/avro/v2/maintenance.avsc"),
];
/// When the cache is full it is emptied, and fills again with the schemas still in use.
const MAX_CACHED_SCHEMAS: usize = 1_000;
/// Likewise, counted in the schemas' text. A parsed schema is about ten times as large.
const MAX_CACHED_BYTES: usize = 4 << 20;
/// A block or a record takes more room in memory than on the wire.
const ALLOCATION_PER_PAYLOAD_BYTE: usize = 4;

pub(crate) fn parse_schemas(texts: &[String]) -> Result<Vec<Schema>, SettingError> {
    let problem = |error| SettingError::new("avro_schemas", format!("this is not an Avro schema: {error}"));
    texts.iter().map(|text| Schema::parse_str(&without_defaults(text)).map_err(problem)).collect()
}

pub(crate) enum Framing<'a> {
    /// It was Avro. The records before an error have been handed over.
    Avro(Result<(), String>),
    /// It was not Avro, and these bytes should be read as JSON.
    Json(&'a [u8]),
}

enum CachedSchema {
    /// The schemas that the writer's schema refers to, and then that schema.
    Avro(Vec<Schema>),
    Json,
    Unusable(String),
}

pub(crate) struct AvroDecoder {
    by_fingerprint: HashMap<Vec<u8>, Schema>,
    by_id: HashMap<u32, Arc<CachedSchema>>,
    cached_bytes: usize,
    registry: Option<Registry>,
}

impl AvroDecoder {
    pub(crate) fn new(schemas: Vec<Schema>, registry: Option<Registry>) -> AvroDecoder {
        let own = OWN_SCHEMAS.map(|text| Schema::parse_str(text).expect("Wearline's own schemas are valid"));
        let keyed = |schema: Schema| fingerprints(&schema).map(|fingerprint| (fingerprint, schema.clone()));
        let by_fingerprint = own.into_iter().chain(schemas).flat_map(keyed).collect();
        AvroDecoder { by_fingerprint, by_id: HashMap::new(), cached_bytes: 0, registry }
    }

    /// Takes the schemas of the settings from `newer`, and keeps those from the registry.
    pub(crate) fn adopt(&mut self, newer: AvroDecoder) {
        self.by_fingerprint = newer.by_fingerprint;
    }

    pub(crate) fn read<'p>(
        &mut self,
        payload: &'p [u8],
        limits: &Limits,
        each: &mut dyn FnMut(&Value),
    ) -> Result<Framing<'p>, Unavailable> {
        Ok(Framing::Avro(match payload {
            [0, a, b, c, d, datum @ ..] => match &*self.schema(u32::from_be_bytes([*a, *b, *c, *d]))? {
                CachedSchema::Avro(schemas) => read_datum(schemas, datum, limits, each),
                CachedSchema::Json => return Ok(Framing::Json(datum)),
                CachedSchema::Unusable(reason) => Err(reason.clone()),
            },
            [0xc3, 0x01, rest @ ..] if rest.len() >= 8 => match self.by_fingerprint.get(&rest[..8]) {
                Some(schema) => read_datum(std::slice::from_ref(schema), &rest[8..], limits, each),
                None => Err(format!(
                    "this is a single Avro object with the unknown fingerprint {}; list its schema under `avro_schemas` \
                     in a mapping",
                    rest[..8].iter().map(|byte| format!("{byte:02x}")).collect::<String>()
                )),
            },
            _ if payload.starts_with(CONTAINER_MAGIC) => {
                read_container(payload, max_values(limits), limits, &mut |record| {
                    each(record);
                    ControlFlow::Continue(())
                })
            }
            _ => return Ok(Framing::Json(payload)),
        }))
    }

    fn schema(&mut self, id: u32) -> Result<Arc<CachedSchema>, Unavailable> {
        if let Some(known) = self.by_id.get(&id) {
            return Ok(known.clone());
        }
        let unusable = |reason: String| {
            CachedSchema::Unusable(format!("this is Confluent's framing with schema {id}, but {reason}"))
        };
        let Some(registry) = &self.registry else {
            return Ok(unusable("no `[schema_registry]` is set".into()).into());
        };
        let registered = registry.schema_by_id(id)?;
        let bytes: usize = registered.iter().flat_map(|schema| &schema.texts).map(String::len).sum();
        let known = match registered {
            // Not cached, since the schema may be imported later.
            None => {
                return Ok(unusable("the registry has no such schema; is it the producer's registry?".into()).into());
            }
            Some(RegisteredSchema { kind, .. }) if kind == "JSON" => CachedSchema::Json,
            Some(RegisteredSchema { kind, texts }) if kind == "AVRO" => match parse_with_references(&texts) {
                Ok(schemas) => CachedSchema::Avro(schemas),
                Err(error) => unusable(format!("that schema is not valid: {error}")),
            },
            Some(RegisteredSchema { kind, .. }) => unusable(format!("that is a {kind} schema; send Avro or JSON")),
        };
        if self.by_id.len() >= MAX_CACHED_SCHEMAS || self.cached_bytes > MAX_CACHED_BYTES {
            self.by_id.clear();
            self.cached_bytes = 0;
        }
        self.cached_bytes += bytes;
        Ok(self.by_id.entry(id).or_insert(known.into()).clone())
    }
}

/// The standard's fingerprint, and the one that producers using apache-avro send. That library's canonical form of a
/// logical type is `{"type":"long"}` where it should be `"long"`; parsing the form again corrects it.
fn fingerprints(schema: &Schema) -> [Vec<u8>; 2] {
    let standard = Schema::parse_str(&schema.canonical_form());
    [standard.as_ref().unwrap_or(schema), schema].map(|schema| schema.fingerprint::<Rabin>().bytes)
}

fn parse_with_references(texts: &[String]) -> Result<Vec<Schema>, apache_avro::Error> {
    let texts = Vec::from_iter(texts.iter().map(|text| without_defaults(text)));
    let Some((main, references)) = texts.split_last() else { return Ok(Vec::new()) };
    let (main, mut schemas) = Schema::parse_str_with_list(main, references)?;
    schemas.push(main);
    Ok(schemas)
}

/// Many producers accept a default of the wrong type, which apache-avro refuses. Data is read with its writer's schema
/// alone, so no default is ever needed.
fn without_defaults(schema: &str) -> String {
    fn strip(value: &mut serde_json::Value) {
        match value {
            serde_json::Value::Object(attributes) => {
                attributes.remove("default");
                attributes.values_mut().for_each(strip);
            }
            serde_json::Value::Array(items) => items.iter_mut().for_each(strip),
            _ => {}
        }
    }
    let Ok(mut value) = serde_json::from_str(schema) else { return schema.to_owned() };
    strip(&mut value);
    value.to_string()
}

/// Reads a container's magic and metadata, and returns them with the schema [`without_defaults`].
fn container_header(bytes: &mut impl Read) -> Result<Vec<u8>, String> {
    let mut header = vec![0; CONTAINER_MAGIC.len()];
    bytes.read_exact(&mut header).map_err(|error| format!("the Avro data is damaged: {error}"))?;
    let schema = Schema::map(Schema::Bytes).build();
    let reader = GenericDatumReader::builder(&schema).build().map_err(unreadable)?;
    let mut metadata = reader.read_value(bytes).map_err(unreadable)?;
    if let Datum::Map(entries) = &mut metadata
        && let Some(Datum::Bytes(text)) = entries.get_mut("avro.schema")
    {
        *text = without_defaults(&String::from_utf8_lossy(text)).into_bytes();
    }
    let writer = GenericDatumWriter::builder(&schema).build().map_err(unreadable)?;
    writer.write_value(&mut header, metadata).map_err(unreadable)?;
    Ok(header)
}

/// apache-avro's allocation limit is global, and only the first call sets it.
fn bound_allocations(limits: &Limits) {
    let payload_bytes = limits.payload_bytes.max(Limits::default().payload_bytes);
    apache_avro::util::max_allocation_bytes(payload_bytes * ALLOCATION_PER_PAYLOAD_BYTE);
}

fn unreadable(error: apache_avro::Error) -> String {
    format!("the Avro data is damaged, larger than `limits.payload_bytes` allows, or not of its schema: {error}")
}

fn read_datum(
    schemas: &[Schema],
    mut bytes: &[u8],
    limits: &Limits,
    each: &mut dyn FnMut(&Value),
) -> Result<(), String> {
    bound_allocations(limits);
    let schema = schemas.last().ok_or("there is no schema")?;
    let resolved = || ResolvedSchema::new_with_schemata(schemas.iter().collect()).map_err(unreadable);
    let reader =
        GenericDatumReader::builder(schema).resolved_writer_schemata(resolved()?).build().map_err(unreadable)?;
    let datum = reader.read_value(&mut bytes).map_err(unreadable)?;
    if !bytes.is_empty() {
        return Err(format!("{} bytes are left over after the Avro record, so it is not of its schema", bytes.len()));
    }
    let resolved = resolved()?;
    let mut converter = DatumConverter { names: resolved.get_names(), values_left: max_values(limits) };
    match converter.value(&datum, schema, limits.nesting).map_err(|error| error.describe(limits))? {
        Value::List(records) => records.iter().for_each(each),
        record => each(&record),
    }
    Ok(())
}

/// A record can take no bytes at all, so the values of the whole container are bounded by `max_total_values`.
pub(crate) fn read_container(
    mut bytes: impl Read,
    max_total_values: usize,
    limits: &Limits,
    each: &mut dyn FnMut(&Value) -> ControlFlow<()>,
) -> Result<(), String> {
    bound_allocations(limits);
    let header = container_header(&mut bytes)?;
    let reader = Reader::new(io::Cursor::new(header).chain(bytes)).map_err(unreadable)?;
    let schema = reader.writer_schema().clone();
    let resolved = ResolvedSchema::new(&schema).map_err(unreadable)?;
    let mut converter = DatumConverter { names: resolved.get_names(), values_left: max_total_values };
    for datum in reader {
        let datum = datum.map_err(unreadable)?;
        if each(&converter.value(&datum, &schema, limits.nesting).map_err(|error| error.describe(limits))?).is_break() {
            break;
        }
    }
    Ok(())
}

/// Walks the schema beside the data, since only the schema knows a decimal's scale.
struct DatumConverter<'a> {
    names: &'a NamesRef<'a>,
    values_left: usize,
}

impl<'a> DatumConverter<'a> {
    fn value<'d>(&mut self, datum: &'d Datum, schema: &'a Schema, depth_left: usize) -> Result<Value<'d>, ParseError> {
        self.values_left = self.values_left.checked_sub(1).ok_or(ParseError::TooMany)?;
        let deeper = depth_left.checked_sub(1).ok_or(ParseError::TooDeep);
        Ok(match (datum, schema) {
            (_, Schema::Ref { name }) if self.names.contains_key(name) => {
                self.value(datum, self.names[name], depth_left)?
            }
            (Datum::Union(index, datum), Schema::Union(union)) => {
                self.value(datum, union.variants().get(*index as usize).unwrap_or(&Schema::Null), depth_left)?
            }
            (Datum::Record(fields), Schema::Record(record)) => {
                let fields = fields.iter().zip(&record.fields);
                let fields =
                    fields.map(|((name, datum), field)| Ok((name.into(), self.value(datum, &field.schema, deeper?)?)));
                Value::Record(fields.collect::<Result<_, _>>()?)
            }
            (Datum::Map(entries), Schema::Map(map)) => {
                let entries =
                    entries.iter().map(|(name, datum)| Ok((name.into(), self.value(datum, &map.types, deeper?)?)));
                let mut entries: Vec<(std::borrow::Cow<str>, _)> = entries.collect::<Result<_, _>>()?;
                entries.sort_by(|(one, _), (other, _)| one.cmp(other));
                Value::Record(entries)
            }
            (Datum::Array(items), Schema::Array(array)) => {
                Value::List(items.iter().map(|item| self.value(item, &array.items, deeper?)).collect::<Result<_, _>>()?)
            }
            (Datum::Decimal(decimal), Schema::Decimal(schema)) => {
                let bytes = Vec::<u8>::try_from(decimal).ok().filter(|bytes| (1..=16).contains(&bytes.len()));
                let unscaled = bytes.map(|bytes| {
                    bytes[1..]
                        .iter()
                        .fold(i128::from(bytes[0].cast_signed()), |total, byte| total << 8 | i128::from(*byte))
                });
                unscaled.map_or(Value::Unusable("a decimal of more than 38 digits"), |unscaled| {
                    Value::decimal(unscaled, schema.scale as i64)
                })
            }
            _ => scalar(datum),
        })
    }
}

fn scalar(datum: &Datum) -> Value<'_> {
    let instant = |micros| Time::from_micros(micros).map_or(Value::OUT_OF_RANGE, Value::Instant);
    match datum {
        Datum::Null => Value::Null,
        Datum::Boolean(value) => Value::Bool(*value),
        Datum::Int(value) => Value::Integer(i64::from(*value)),
        Datum::Long(value) => Value::Integer(*value),
        Datum::Float(value) => Value::single(*value),
        Datum::Double(value) => Value::Float(*value),
        Datum::String(text) | Datum::Enum(_, text) => Value::text(text),
        Datum::Uuid(uuid) => Value::text(uuid.to_string()),
        Datum::TimestampMillis(millis) => instant(millis.saturating_mul(1_000)),
        Datum::TimestampMicros(micros) => instant(*micros),
        Datum::TimestampNanos(nanos) => instant(nanos / 1_000),
        Datum::Date(days) => Value::local(i64::from(*days).saturating_mul(86_400_000_000)),
        Datum::LocalTimestampMillis(millis) => Value::local(millis.saturating_mul(1_000)),
        Datum::LocalTimestampMicros(micros) => Value::local(*micros),
        Datum::LocalTimestampNanos(nanos) => Value::local(nanos / 1_000),
        _ => Value::Unusable("an Avro type that is neither text, a number nor a time"),
    }
}
