//! The archive's tables and their columns.
//!
//! Release 1's tables keep exactly their columns, because Polars refuses a folder of files with mixed schemas. New
//! data goes in a new table, which can grow: a later release may add optional columns at its end. Older files then
//! read as if they had nulls there.

use std::sync::{Arc, OnceLock};

use arrow_schema::{DataType, Field, FieldRef, Fields, Schema, SchemaRef, TimeUnit};
use parquet::arrow::ArrowSchemaConverter;
use parquet::schema::types::SchemaDescriptor;

use crate::avro::{FieldType, ValueType, parse_schema};
use crate::encode::v1;

/// The version in each file's footer. An earlier release leaves files of a higher version alone, so raise it only for
/// a change that such a release would misread. A new table or column is not one.
pub(super) const FORMAT_VERSION: u32 = 1;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) enum Table {
    Readings,
    States,
    Stops,
    Maintenance,
    Usage,
    Alerts,
    Projections,
    Rejects,
    EventDetails,
    Withdrawals,
    /// A table that can grow, for the tests.
    #[cfg(test)]
    TestNotes,
}

/// Includes a file of `schemas/avro/`.
macro_rules! avsc {
    ($name:literal) => {
        include_str!(concat!("../../../schemas/avro/", $name))
    };
}

impl Table {
    /// In the order of the variants.
    pub(super) const ALL: &[Table] = &[
        Table::Readings,
        Table::States,
        Table::Stops,
        Table::Maintenance,
        Table::Usage,
        Table::Alerts,
        Table::Projections,
        Table::Rejects,
        Table::EventDetails,
        Table::Withdrawals,
        #[cfg(test)]
        Table::TestNotes,
    ];

    pub(super) fn definition(self) -> TableDefinition {
        let frozen = |name, avsc| TableDefinition { can_grow: false, ..TableDefinition::new(name, avsc) };
        let frozen_events = |name, avsc| TableDefinition { holds_events: true, ..frozen(name, avsc) };
        let events = |name, avsc| TableDefinition { holds_events: true, ..TableDefinition::new(name, avsc) };
        match self {
            Table::Readings => frozen_events("readings", avsc!("reading.avsc")),
            Table::States => frozen_events("states", avsc!("state.avsc")),
            Table::Stops => TableDefinition { time_column: "start", ..frozen_events("stops", avsc!("stop.avsc")) },
            Table::Maintenance => frozen_events("maintenance", avsc!("maintenance.avsc")),
            Table::Usage => frozen_events("usage", avsc!("usage.avsc")),
            Table::Alerts => frozen("alerts", v1::ALERT),
            Table::Projections => frozen("projections", v1::PROJECTION),
            Table::Rejects => TableDefinition { key_column: "source", ..frozen("rejects", v1::REJECT) },
            Table::EventDetails => events("event_details", include_str!("records/event_details.avsc")),
            Table::Withdrawals => events("withdrawals", include_str!("records/withdrawal.avsc")),
            #[cfg(test)]
            Table::TestNotes => TableDefinition::new("test_notes", include_str!("tests/note.avsc")),
        }
    }

    pub(super) fn name(self) -> &'static str {
        self.definition().name
    }

    /// Whether retention applies. A withdrawal may concern days that are kept, whatever its own date.
    pub(super) fn expires(self) -> bool {
        self != Table::Withdrawals
    }

    pub(super) fn schema(self) -> &'static TableSchema {
        static SCHEMAS: [OnceLock<TableSchema>; Table::ALL.len()] = [const { OnceLock::new() }; Table::ALL.len()];
        SCHEMAS[self as usize].get_or_init(|| {
            let root = FieldType::of(&parse_schema(self.definition().avsc));
            let ValueType::Record(record) = root.value else { unreachable!("a table's schema is a record") };
            let mut columns = record.fields;
            columns.retain(|(name, _)| name != "type");
            if self == Table::Stops {
                columns.push(("sequence".to_owned(), FieldType { value: ValueType::Count, optional: false }));
            }
            TableSchema::new(self, columns)
        })
    }
}

pub(super) struct TableDefinition {
    /// The name of its folder.
    pub name: &'static str,
    /// An Avro schema whose fields, except `type`, are the columns.
    avsc: &'static str,
    /// Rows are sorted by this text column, and then by `time_column`.
    pub key_column: &'static str,
    pub time_column: &'static str,
    /// Whether its rows are events.
    pub holds_events: bool,
    /// Whether older files may lack its last columns.
    pub can_grow: bool,
}

impl TableDefinition {
    fn new(name: &'static str, avsc: &'static str) -> TableDefinition {
        TableDefinition { name, avsc, key_column: "machine", time_column: "time", holds_events: false, can_grow: true }
    }
}

/// A table's columns, in the terms of Avro, Arrow and Parquet.
pub(super) struct TableSchema {
    pub table: Table,
    pub columns: Vec<(String, FieldType)>,
    pub arrow: SchemaRef,
    pub parquet: SchemaDescriptor,
}

impl TableSchema {
    pub(super) fn new(table: Table, columns: Vec<(String, FieldType)>) -> TableSchema {
        let arrow = Schema::new(
            columns
                .iter()
                .map(|(name, column)| match column.value {
                    // This only makes the reader hand over dictionaries. In the file these columns are ordinary text.
                    ValueType::Text if table == Table::Readings && !column.optional => {
                        Field::new_dictionary(name, DataType::Int32, DataType::Utf8, false)
                    }
                    _ => arrow_field(name, column),
                })
                .collect::<Fields>(),
        );
        let parquet = ArrowSchemaConverter::new().convert(&arrow).expect("Parquet has every type that is used here");
        TableSchema { table, columns, arrow: Arc::new(arrow), parquet }
    }

    /// Whether an earlier release may have written this table with only its first `count` columns.
    pub(super) fn can_fill_from(&self, count: usize) -> bool {
        let added = self.columns.get(count..);
        added.is_some_and(|added| added.iter().all(|(_, column)| column.optional && self.table.definition().can_grow))
    }
}

pub(super) fn arrow_fields(fields: &[(String, FieldType)]) -> Fields {
    fields.iter().map(|(name, field)| arrow_field(name, field)).collect()
}

/// Parquet prescribes the name `element` for the items of any list.
pub(super) fn arrow_list_item(item: &FieldType) -> FieldRef {
    Arc::new(arrow_field("element", item))
}

fn arrow_field(name: &str, field: &FieldType) -> Field {
    let data_type = match &field.value {
        ValueType::Text => DataType::Utf8,
        ValueType::Number => DataType::Float64,
        ValueType::Count => DataType::Int64,
        ValueType::Time => DataType::Timestamp(TimeUnit::Microsecond, Some("UTC".into())),
        ValueType::Flag => DataType::Boolean,
        ValueType::List(item) => DataType::List(arrow_list_item(item)),
        ValueType::Record(record) => DataType::Struct(arrow_fields(&record.fields)),
    };
    Field::new(name, data_type, field.optional)
}
