//! A parsed Avro schema, as a tree that is simple to walk.

use std::collections::HashMap;

use apache_avro::Schema;

#[derive(Clone, Debug)]
pub(crate) struct FieldType {
    pub value: ValueType,
    /// Whether the schema is a union of null, first, and `value`.
    pub optional: bool,
}

#[derive(Clone, Debug)]
pub(crate) enum ValueType {
    Text,
    Number,
    Count,
    Time,
    Flag,
    List(Box<FieldType>),
    Record(RecordType),
}

#[derive(Clone, Debug)]
pub(crate) struct RecordType {
    /// Without the namespace.
    pub name: String,
    pub fields: Vec<(String, FieldType)>,
}

/// Only for the schemas that are built in: it panics on an invalid one.
pub(crate) fn parse_schema(avsc: &str) -> Schema {
    Schema::parse_str(avsc).expect("the schemas that are built in are valid")
}

impl FieldType {
    pub(crate) fn of(schema: &Schema) -> FieldType {
        convert(schema, &mut HashMap::new())
    }
}

/// `records` collects the named records, which later fields may refer to.
fn convert(schema: &Schema, records: &mut HashMap<String, RecordType>) -> FieldType {
    let value = match schema {
        Schema::String => ValueType::Text,
        Schema::Double => ValueType::Number,
        Schema::Long => ValueType::Count,
        Schema::TimestampMicros => ValueType::Time,
        Schema::Boolean => ValueType::Flag,
        Schema::Array(array) => ValueType::List(Box::new(convert(&array.items, records))),
        Schema::Record(record) => {
            let fields = record.fields.iter().map(|field| (field.name.clone(), convert(&field.schema, records)));
            let record = RecordType { name: record.name.name().to_owned(), fields: fields.collect() };
            records.insert(record.name.clone(), record.clone());
            ValueType::Record(record)
        }
        Schema::Ref { name } => ValueType::Record(records[name.name()].clone()),
        Schema::Union(union) if matches!(union.variants(), [Schema::Null, _]) => {
            return FieldType { optional: true, ..convert(&union.variants()[1], records) };
        }
        other => unreachable!("no schema that is built in uses {other:?}"),
    };
    FieldType { value, optional: false }
}
