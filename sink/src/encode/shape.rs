//! The few kinds of Avro schema that Wearline's own files use, as a tree that is simple to walk.

use std::collections::HashMap;

use apache_avro::Schema;

#[derive(Clone, Debug)]
pub(crate) struct Shape {
    pub kind: Kind,
    /// A union of null, first, and the kind.
    pub optional: bool,
}

#[derive(Clone, Debug)]
pub(crate) enum Kind {
    Text,
    Number,
    Count,
    Time,
    Flag,
    List(Box<Shape>),
    Record(Vec<(String, Shape)>),
}

pub(crate) fn parse(avsc: &str) -> Schema {
    Schema::parse_str(avsc).expect("the schemas that are built in are valid")
}

impl Shape {
    pub(crate) fn of(schema: &Schema) -> Shape {
        convert(schema, &mut HashMap::new())
    }
}

fn convert(schema: &Schema, records: &mut HashMap<String, Kind>) -> Shape {
    let kind = match schema {
        Schema::String => Kind::Text,
        Schema::Double => Kind::Number,
        Schema::Long => Kind::Count,
        Schema::TimestampMicros => Kind::Time,
        Schema::Boolean => Kind::Flag,
        Schema::Array(array) => Kind::List(Box::new(convert(&array.items, records))),
        Schema::Record(record) => {
            let fields = record.fields.iter().map(|field| (field.name.clone(), convert(&field.schema, records)));
            let kind = Kind::Record(fields.collect());
            records.insert(record.name.name().to_owned(), kind.clone());
            kind
        }
        Schema::Ref { name } => records[name.name()].clone(),
        Schema::Union(union) if matches!(union.variants(), [Schema::Null, _]) => {
            return Shape { optional: true, ..convert(&union.variants()[1], records) };
        }
        other => unreachable!("no schema that is built in uses {other:?}"),
    };
    Shape { kind, optional: false }
}
