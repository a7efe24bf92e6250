//! Every table but the readings. A row is an Avro datum, and the table's columns are the fields of its `.avsc` file.

mod columns;
mod cursor;
mod events;
mod held;
mod writer;

use std::sync::{Arc, OnceLock};

use arrow_schema::{Schema, SchemaRef};
use wearline_schemas::Channel;

pub(super) use cursor::RecordCursor;
pub(super) use events::{identity, put_event, take_event};
pub(super) use held::{Held, HeldRecords, Unpacked};
pub(super) use writer::RecordWriter;

use super::layout::Table;
use crate::encode::avro_schema;
use crate::encode::shape::{self, Kind, Shape};

/// Sorts before every time, as a null does.
const NO_TIME: i64 = i64::MIN;

#[derive(Clone, Copy, Debug)]
pub(super) struct Record<'a> {
    /// The machine, or a reject's source.
    pub key: &'a str,
    pub micros: i64,
    pub datum: &'a [u8],
}

impl<'a> Record<'a> {
    pub(super) fn order(&self) -> (&'a str, i64) {
        (self.key, self.micros)
    }
}

struct Form {
    fields: Vec<(String, Shape)>,
    schema: SchemaRef,
}

pub(super) fn schema(table: Table) -> SchemaRef {
    form(table).schema.clone()
}

fn form(table: Table) -> &'static Form {
    static FORMS: [OnceLock<Form>; Table::ALL.len()] = [const { OnceLock::new() }; Table::ALL.len()];
    FORMS[table as usize].get_or_init(|| {
        let avsc = match table {
            Table::Readings => unreachable!("readings are not records"),
            Table::States => include_str!("../../../../schemas/avro/state.avsc"),
            Table::Stops => include_str!("../../../../schemas/avro/stop.avsc"),
            Table::Maintenance => include_str!("../../../../schemas/avro/maintenance.avsc"),
            Table::Usage => include_str!("../../../../schemas/avro/usage.avsc"),
            Table::Alerts => avro_schema(Channel::Alerts),
            Table::Projections => avro_schema(Channel::Projections),
            Table::Rejects => avro_schema(Channel::Rejects),
        };
        let Kind::Record(mut fields) = Shape::of(&shape::parse(avsc)).kind else { unreachable!("each is a record") };
        fields.retain(|(name, _)| name != "type");
        if table == Table::Stops {
            fields.push(("sequence".to_owned(), Shape { kind: Kind::Count, optional: false }));
        }
        Form { schema: Arc::new(Schema::new(columns::arrow_fields(&fields))), fields }
    })
}
