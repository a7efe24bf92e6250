//! Avro datums to Arrow columns and back.

use std::sync::Arc;

use arrow_array::builder::{BooleanBuilder, Float64Builder, Int64Builder, StringBuilder, TimestampMicrosecondBuilder};
use arrow_array::cast::AsArray;
use arrow_array::types::{Float64Type, Int64Type, TimestampMicrosecondType};
use arrow_array::{Array, ArrayRef, ListArray, StringArray, StructArray};
use arrow_buffer::{BooleanBuffer, NullBuffer, NullBufferBuilder, OffsetBuffer, ScalarBuffer};
use arrow_schema::{FieldRef, Fields};

use crate::archive::table::{arrow_fields, arrow_list_item};
use crate::avro::{AvroPut, DatumReader, FieldType, Malformed, RecordType, ValueType, put_list};

/// A column that grows by a datum at a time.
pub(super) struct ColumnBuilder {
    optional: bool,
    values: ValueBuilder,
}

enum ValueBuilder {
    Text(StringBuilder),
    Number(Float64Builder),
    Count(Int64Builder),
    Time(TimestampMicrosecondBuilder),
    Flag(BooleanBuilder),
    List { field: FieldRef, lengths: Vec<usize>, items: Box<ColumnBuilder>, nulls: NullBufferBuilder },
    Record { fields: Fields, children: Vec<ColumnBuilder>, nulls: NullBufferBuilder },
}

impl ColumnBuilder {
    pub(super) fn new(field: &FieldType) -> ColumnBuilder {
        let values = match &field.value {
            ValueType::Text => ValueBuilder::Text(StringBuilder::with_capacity(0, 0)),
            ValueType::Number => ValueBuilder::Number(Float64Builder::with_capacity(0)),
            ValueType::Count => ValueBuilder::Count(Int64Builder::with_capacity(0)),
            ValueType::Time => ValueBuilder::Time(TimestampMicrosecondBuilder::with_capacity(0).with_timezone("UTC")),
            ValueType::Flag => ValueBuilder::Flag(BooleanBuilder::with_capacity(0)),
            ValueType::List(item) => ValueBuilder::List {
                field: arrow_list_item(item),
                lengths: Vec::new(),
                items: Box::new(ColumnBuilder::new(item)),
                nulls: NullBufferBuilder::new(0),
            },
            ValueType::Record(RecordType { fields, .. }) => ValueBuilder::Record {
                fields: arrow_fields(fields),
                children: fields.iter().map(|(_, field)| ColumnBuilder::new(field)).collect(),
                nulls: NullBufferBuilder::new(0),
            },
        };
        ColumnBuilder { optional: field.optional, values }
    }

    pub(super) fn append(&mut self, datum: &mut DatumReader) -> Result<(), Malformed> {
        if self.optional && !datum.is_present()? {
            self.append_null();
            return Ok(());
        }
        match &mut self.values {
            ValueBuilder::Text(values) => values.append_value(datum.text()?),
            ValueBuilder::Number(values) => values.append_value(datum.number()?),
            ValueBuilder::Count(values) => values.append_value(datum.long()?),
            ValueBuilder::Time(values) => values.append_value(datum.long()?),
            ValueBuilder::Flag(values) => values.append_value(datum.flag()?),
            ValueBuilder::List { lengths, items, nulls, .. } => {
                let mut length = 0;
                datum.each_item(|datum| {
                    length += 1;
                    items.append(datum)
                })?;
                lengths.push(length);
                nulls.append_non_null();
            }
            ValueBuilder::Record { children, nulls, .. } => {
                children.iter_mut().try_for_each(|child| child.append(datum))?;
                nulls.append_non_null();
            }
        }
        Ok(())
    }

    fn append_null(&mut self) {
        match &mut self.values {
            ValueBuilder::Text(values) => values.append_null(),
            ValueBuilder::Number(values) => values.append_null(),
            ValueBuilder::Count(values) => values.append_null(),
            ValueBuilder::Time(values) => values.append_null(),
            ValueBuilder::Flag(values) => values.append_null(),
            ValueBuilder::List { lengths, nulls, .. } => {
                lengths.push(0);
                nulls.append_null();
            }
            ValueBuilder::Record { children, nulls, .. } => {
                children.iter_mut().for_each(ColumnBuilder::append_null);
                nulls.append_null();
            }
        }
    }

    /// Takes what has been appended, and leaves the builder empty.
    pub(super) fn finish(&mut self) -> ArrayRef {
        match &mut self.values {
            ValueBuilder::Text(values) => Arc::new(values.finish()),
            ValueBuilder::Number(values) => Arc::new(values.finish()),
            ValueBuilder::Count(values) => Arc::new(values.finish()),
            ValueBuilder::Time(values) => Arc::new(values.finish()),
            ValueBuilder::Flag(values) => Arc::new(values.finish()),
            ValueBuilder::List { field, lengths, items, nulls } => {
                let offsets = OffsetBuffer::from_lengths(lengths.drain(..));
                Arc::new(ListArray::new(field.clone(), offsets, items.finish(), nulls.finish()))
            }
            ValueBuilder::Record { fields, children, nulls } => Arc::new(StructArray::new(
                fields.clone(),
                children.iter_mut().map(ColumnBuilder::finish).collect(),
                nulls.finish(),
            )),
        }
    }
}

/// A column that was read from a file. It gives any row's value in Avro's encoding.
pub(super) struct ColumnReader {
    optional: bool,
    nulls: Option<NullBuffer>,
    values: ArrayValues,
}

enum ArrayValues {
    Text(StringArray),
    Number(ScalarBuffer<f64>),
    Long(ScalarBuffer<i64>),
    Flag(BooleanBuffer),
    List(OffsetBuffer<i32>, Box<ColumnReader>),
    /// The file was written before its table had this column.
    Missing,
    Record(Vec<ColumnReader>),
}

impl ColumnReader {
    /// `None` if the array is not of this type.
    pub(super) fn new(field: &FieldType, array: &dyn Array) -> Option<ColumnReader> {
        let values = match &field.value {
            ValueType::Text => ArrayValues::Text(array.as_string_opt()?.clone()),
            ValueType::Number => ArrayValues::Number(array.as_primitive_opt::<Float64Type>()?.values().clone()),
            ValueType::Count => ArrayValues::Long(array.as_primitive_opt::<Int64Type>()?.values().clone()),
            ValueType::Time => {
                ArrayValues::Long(array.as_primitive_opt::<TimestampMicrosecondType>()?.values().clone())
            }
            ValueType::Flag => ArrayValues::Flag(array.as_boolean_opt()?.values().clone()),
            ValueType::List(item) => {
                let list = array.as_list_opt::<i32>()?;
                ArrayValues::List(list.offsets().clone(), Box::new(ColumnReader::new(item, list.values())?))
            }
            ValueType::Record(RecordType { fields, .. }) => {
                let record = array.as_struct_opt()?;
                let children =
                    fields.iter().map(|(name, field)| ColumnReader::new(field, record.column_by_name(name)?));
                ArrayValues::Record(children.collect::<Option<_>>()?)
            }
        };
        Some(ColumnReader { optional: field.optional, nulls: array.nulls().cloned(), values })
    }

    /// An optional column that is null in every row.
    pub(super) fn missing() -> ColumnReader {
        ColumnReader { optional: false, nulls: None, values: ArrayValues::Missing }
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
            ArrayValues::Missing => None::<bool>.put(out),
            ArrayValues::Text(values) => values.value(row).put(out),
            ArrayValues::Number(values) => values[row].put(out),
            ArrayValues::Long(values) => values[row].put(out),
            ArrayValues::Flag(values) => values.value(row).put(out),
            ArrayValues::List(offsets, items) => {
                put_list(offsets[row] as usize..offsets[row + 1] as usize, out, |item, out| items.put(item, out));
            }
            ArrayValues::Record(children) => children.iter().for_each(|child| child.put(row, out)),
        }
    }
}
