//! Avro datums to Arrow columns and back, led by their shape.

use std::sync::Arc;

use arrow_array::builder::{BooleanBuilder, Float64Builder, Int64Builder, StringBuilder, TimestampMicrosecondBuilder};
use arrow_array::cast::AsArray;
use arrow_array::types::{Float64Type, Int64Type, TimestampMicrosecondType};
use arrow_array::{Array, ArrayRef, ListArray, StringArray, StructArray};
use arrow_buffer::{BooleanBuffer, NullBuffer, OffsetBuffer, ScalarBuffer};
use arrow_schema::{DataType, Field, FieldRef, Fields, TimeUnit};

use crate::encode::datum::{Datum, Malformed, Put, put_list};
use crate::encode::shape::{Kind, Shape};

pub(super) fn arrow_fields(fields: &[(String, Shape)]) -> Fields {
    fields.iter().map(|(name, shape)| arrow_field(name, shape)).collect()
}

fn arrow_field(name: &str, shape: &Shape) -> Field {
    let data_type = match &shape.kind {
        Kind::Text => DataType::Utf8,
        Kind::Number => DataType::Float64,
        Kind::Count => DataType::Int64,
        Kind::Time => DataType::Timestamp(TimeUnit::Microsecond, Some("UTC".into())),
        Kind::Flag => DataType::Boolean,
        Kind::List(item) => DataType::List(item_field(item)),
        Kind::Record(fields) => DataType::Struct(arrow_fields(fields)),
    };
    Field::new(name, data_type, shape.optional)
}

/// Parquet prescribes this name for the items of any list.
fn item_field(item: &Shape) -> FieldRef {
    Arc::new(arrow_field("element", item))
}

/// A column that grows by a datum at a time.
pub(super) struct Builder {
    optional: bool,
    values: Growing,
}

enum Growing {
    Text(StringBuilder),
    Number(Float64Builder),
    Count(Int64Builder),
    Time(TimestampMicrosecondBuilder),
    Flag(BooleanBuilder),
    List { field: FieldRef, lengths: Vec<usize>, items: Box<Builder> },
    Record { fields: Fields, children: Vec<Builder> },
}

impl Builder {
    pub(super) fn new(shape: &Shape) -> Builder {
        let values = match &shape.kind {
            Kind::Text => Growing::Text(StringBuilder::with_capacity(0, 0)),
            Kind::Number => Growing::Number(Float64Builder::with_capacity(0)),
            Kind::Count => Growing::Count(Int64Builder::with_capacity(0)),
            Kind::Time => Growing::Time(TimestampMicrosecondBuilder::with_capacity(0).with_timezone("UTC")),
            Kind::Flag => Growing::Flag(BooleanBuilder::with_capacity(0)),
            Kind::List(item) => {
                Growing::List { field: item_field(item), lengths: Vec::new(), items: Box::new(Builder::new(item)) }
            }
            Kind::Record(fields) => Growing::Record {
                fields: arrow_fields(fields),
                children: fields.iter().map(|(_, field)| Builder::new(field)).collect(),
            },
        };
        Builder { optional: shape.optional, values }
    }

    pub(super) fn append(&mut self, datum: &mut Datum) -> Result<(), Malformed> {
        let present = !self.optional || datum.is_present()?;
        match &mut self.values {
            Growing::Text(values) => values.append_option(present.then(|| datum.text()).transpose()?),
            Growing::Number(values) => values.append_option(present.then(|| datum.number()).transpose()?),
            Growing::Count(values) => values.append_option(present.then(|| datum.long()).transpose()?),
            Growing::Time(values) => values.append_option(present.then(|| datum.long()).transpose()?),
            Growing::Flag(values) => values.append_option(present.then(|| datum.flag()).transpose()?),
            Growing::List { .. } | Growing::Record { .. } if !present => return Err(Malformed),
            Growing::List { lengths, items, .. } => {
                let mut length = 0;
                datum.each_item(|datum| {
                    length += 1;
                    items.append(datum)
                })?;
                lengths.push(length);
            }
            Growing::Record { children, .. } => children.iter_mut().try_for_each(|child| child.append(datum))?,
        }
        Ok(())
    }

    /// Takes what has been appended, and leaves the builder empty.
    pub(super) fn finish(&mut self) -> ArrayRef {
        match &mut self.values {
            Growing::Text(values) => Arc::new(values.finish()),
            Growing::Number(values) => Arc::new(values.finish()),
            Growing::Count(values) => Arc::new(values.finish()),
            Growing::Time(values) => Arc::new(values.finish()),
            Growing::Flag(values) => Arc::new(values.finish()),
            Growing::List { field, lengths, items } => {
                let offsets = OffsetBuffer::from_lengths(lengths.drain(..));
                Arc::new(ListArray::new(field.clone(), offsets, items.finish(), None))
            }
            Growing::Record { fields, children } => {
                Arc::new(StructArray::new(fields.clone(), children.iter_mut().map(Builder::finish).collect(), None))
            }
        }
    }
}

/// A column that was read, from which any row's datum can be had.
pub(super) struct Column {
    optional: bool,
    nulls: Option<NullBuffer>,
    values: Values,
}

enum Values {
    Text(StringArray),
    Number(ScalarBuffer<f64>),
    Long(ScalarBuffer<i64>),
    Flag(BooleanBuffer),
    List(OffsetBuffer<i32>, Box<Column>),
    Record(Vec<Column>),
}

impl Column {
    /// `None` if the array is not of this shape.
    pub(super) fn new(shape: &Shape, array: &dyn Array) -> Option<Column> {
        let values = match &shape.kind {
            Kind::Text => Values::Text(array.as_string_opt()?.clone()),
            Kind::Number => Values::Number(array.as_primitive_opt::<Float64Type>()?.values().clone()),
            Kind::Count => Values::Long(array.as_primitive_opt::<Int64Type>()?.values().clone()),
            Kind::Time => Values::Long(array.as_primitive_opt::<TimestampMicrosecondType>()?.values().clone()),
            Kind::Flag => Values::Flag(array.as_boolean_opt()?.values().clone()),
            Kind::List(item) => {
                let list = array.as_list_opt::<i32>()?;
                Values::List(list.offsets().clone(), Box::new(Column::new(item, list.values())?))
            }
            Kind::Record(fields) => {
                let record = array.as_struct_opt()?;
                let children = fields.iter().map(|(name, field)| Column::new(field, record.column_by_name(name)?));
                Values::Record(children.collect::<Option<_>>()?)
            }
        };
        Some(Column { optional: shape.optional, nulls: array.nulls().cloned(), values })
    }

    pub(super) fn put(&self, row: usize, out: &mut Vec<u8>) {
        if self.optional {
            let present = self.nulls.as_ref().is_none_or(|nulls| nulls.is_valid(row));
            i64::from(present).put(out);
            if !present {
                return;
            }
        }
        match &self.values {
            Values::Text(values) => values.value(row).put(out),
            Values::Number(values) => values[row].put(out),
            Values::Long(values) => values[row].put(out),
            Values::Flag(values) => values.value(row).put(out),
            Values::List(offsets, items) => {
                put_list(offsets[row] as usize..offsets[row + 1] as usize, out, |item, out| items.put(item, out));
            }
            Values::Record(children) => children.iter().for_each(|child| child.put(row, out)),
        }
    }
}
