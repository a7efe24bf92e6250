//! Parquet, a few rows at a time.

use std::fs::File;
use std::ops::ControlFlow;

use arrow_array::cast::AsArray;
use arrow_array::types::*;
use arrow_array::{Array, StructArray};
use arrow_schema::{ArrowError, DataType, FieldRef, IntervalUnit, TimeUnit};
use parquet::arrow::arrow_reader::{ArrowReaderOptions, ParquetRecordBatchReader, ParquetRecordBatchReaderBuilder};
use parquet::arrow::parquet_to_arrow_schema;
use parquet::file::metadata::ParquetMetaData;
use wearline_schemas::{Limits, Time};

use super::ReadError;
use super::input::InputFile;
use super::workbook::cell;
use crate::event::probe::is_duration_column;
use crate::json::parse::max_values;
use crate::value::{Value, same_name};

const DAY_MICROS: i64 = 86_400_000_000;
const BATCH_ROWS: usize = 256;
const MAX_EXPANSION: i64 = 1_000;

pub(super) struct Rows {
    batches: ParquetRecordBatchReader,
    bytes_per_batch: u64,
    all_utc: bool,
    /// The columns of whole numbers that are lengths of time, with their units.
    durations: Vec<(usize, TimeUnit)>,
}

impl Rows {
    pub(super) fn open(file: &File, input: &InputFile) -> Result<Rows, ReadError> {
        let unreadable =
            |error| format!("this Parquet file cannot be read ({error}); export it again with zstd, Snappy or gzip");
        // Without Arrow's own schema, dictionaries and views come as the plain types.
        let options = ArrowReaderOptions::new().with_skip_arrow_metadata(true);
        let builder =
            ParquetRecordBatchReaderBuilder::try_new_with_options(file.try_clone()?, options).map_err(unreadable)?;
        let (metadata, size) = (builder.metadata().clone(), file.metadata()?.len());
        check_size(&metadata, size, &input.context.limits)?;
        // Spark's old INT96 timestamps are in UTC, though they name no zone.
        let all_utc = builder
            .parquet_schema()
            .columns()
            .iter()
            .any(|column| column.physical_type() == parquet::basic::Type::INT96);
        let bytes_per_batch =
            size * BATCH_ROWS as u64 / (metadata.file_metadata().num_rows() as u64).max(BATCH_ROWS as u64);
        let durations = duration_columns(&metadata, input);
        Ok(Rows {
            durations,
            batches: builder.with_batch_size(BATCH_ROWS).build().map_err(unreadable)?,
            bytes_per_batch,
            all_utc,
        })
    }

    pub(super) fn each(
        mut self,
        progress: &dyn Fn(u64),
        visit: &mut dyn FnMut(&Value) -> ControlFlow<()>,
    ) -> Result<(), ArrowError> {
        while let Some(batch) = self.batches.next() {
            let rows = StructArray::from(batch?);
            if (0..rows.len()).try_for_each(|row| visit(&self.record(&rows, row))).is_break() {
                break;
            }
            progress(self.bytes_per_batch);
        }
        Ok(())
    }

    fn record<'a>(&self, rows: &'a StructArray, row: usize) -> Value<'a> {
        let mut record = value(rows, row, self.all_utc);
        for (column, unit) in &self.durations {
            if let Value::Record(fields) = &mut record
                && let Some((_, field)) = fields.get_mut(*column)
                && let Value::Integer(count) = *field
            {
                *field = cell::elapsed(micros(count, *unit));
            }
        }
        record
    }
}

/// Parquet has no type for a length of time, so only Arrow's own schema knows its unit. Other columns than a stop's
/// duration stay numbers, since they may be readings.
fn duration_columns(metadata: &ParquetMetaData, input: &InputFile) -> Vec<(usize, TimeUnit)> {
    let is_duration = |name: &str| {
        let mut mapped = input.rules.iter().filter_map(|(mapping, _)| mapping.duration.as_deref());
        is_duration_column(name) || mapped.any(|template| same_name(template.trim_matches(['{', '}']), name))
    };
    let file = metadata.file_metadata();
    if !file.schema().get_fields().iter().any(|field| is_duration(field.name())) {
        return Vec::new();
    }
    let Ok(schema) = parquet_to_arrow_schema(file.schema_descr(), file.key_value_metadata()) else { return Vec::new() };
    let unit = |(column, field): (usize, &FieldRef)| match field.data_type() {
        DataType::Duration(unit) if is_duration(field.name()) => Some((column, *unit)),
        _ => None,
    };
    schema.fields().iter().enumerate().filter_map(unit).collect()
}

fn micros(count: i64, unit: TimeUnit) -> i64 {
    match unit {
        TimeUnit::Second => count.saturating_mul(1_000_000),
        TimeUnit::Millisecond => count.saturating_mul(1_000),
        TimeUnit::Microsecond => count,
        TimeUnit::Nanosecond => count / 1_000,
    }
}

/// Refuses a decompression bomb by its declared sizes. A few bytes can stand for a billion equal values.
fn check_size(metadata: &ParquetMetaData, file_bytes: u64, limits: &Limits) -> Result<(), ReadError> {
    let max_bytes = (file_bytes as i64).saturating_mul(MAX_EXPANSION).saturating_add(limits.payload_bytes as i64);
    for group in metadata.row_groups() {
        let batches = group.num_rows() / BATCH_ROWS as i64 + 1;
        let max_values = batches.saturating_mul(max_values(limits) as i64);
        if group.columns().iter().any(|chunk| chunk.uncompressed_size() > max_bytes || chunk.num_values() > max_values)
        {
            return Err("a column unpacks to more than `limits.payload_bytes` allows".into());
        }
    }
    Ok(())
}

fn value(array: &dyn Array, row: usize, all_utc: bool) -> Value<'_> {
    fn at<T: ArrowPrimitiveType>(array: &dyn Array, row: usize) -> T::Native {
        array.as_primitive::<T>().value(row)
    }
    match array.data_type() {
        DataType::Null => Value::Null,
        _ if array.is_null(row) => Value::Null,
        DataType::Boolean => Value::Bool(array.as_boolean().value(row)),
        DataType::Int8 => Value::Integer(at::<Int8Type>(array, row).into()),
        DataType::Int16 => Value::Integer(at::<Int16Type>(array, row).into()),
        DataType::Int32 => Value::Integer(at::<Int32Type>(array, row).into()),
        DataType::Int64 => Value::Integer(at::<Int64Type>(array, row)),
        DataType::UInt8 => Value::Integer(at::<UInt8Type>(array, row).into()),
        DataType::UInt16 => Value::Integer(at::<UInt16Type>(array, row).into()),
        DataType::UInt32 => Value::Integer(at::<UInt32Type>(array, row).into()),
        DataType::UInt64 => Value::unsigned(at::<UInt64Type>(array, row)),
        DataType::Float16 => Value::single(at::<Float16Type>(array, row).into()),
        DataType::Float32 => Value::single(at::<Float32Type>(array, row)),
        DataType::Float64 => Value::Float(at::<Float64Type>(array, row)),
        DataType::Decimal128(_, scale) => Value::decimal(at::<Decimal128Type>(array, row), (*scale).into()),
        DataType::Utf8 => Value::text(array.as_string::<i32>().value(row)),
        DataType::Binary => str::from_utf8(array.as_binary::<i32>().value(row)).map_or(Value::NOT_UTF8, Value::text),
        DataType::FixedSizeBinary(_) => fixed_bytes(array.as_fixed_size_binary().value(row)),
        DataType::Date32 => Value::local(i64::from(at::<Date32Type>(array, row)).saturating_mul(DAY_MICROS)),
        DataType::Interval(IntervalUnit::DayTime) => {
            let interval = at::<IntervalDayTimeType>(array, row);
            let days = i64::from(interval.days).saturating_mul(DAY_MICROS);
            cell::elapsed(days.saturating_add(i64::from(interval.milliseconds) * 1_000))
        }
        DataType::Time32(TimeUnit::Millisecond) => {
            cell::elapsed(i64::from(at::<Time32MillisecondType>(array, row)) * 1_000)
        }
        DataType::Time64(TimeUnit::Microsecond) => cell::elapsed(at::<Time64MicrosecondType>(array, row)),
        DataType::Time64(TimeUnit::Nanosecond) => cell::elapsed(at::<Time64NanosecondType>(array, row) / 1_000),
        DataType::Timestamp(unit, zone) => {
            let count = match unit {
                TimeUnit::Second => at::<TimestampSecondType>(array, row),
                TimeUnit::Millisecond => at::<TimestampMillisecondType>(array, row),
                TimeUnit::Microsecond => at::<TimestampMicrosecondType>(array, row),
                TimeUnit::Nanosecond => at::<TimestampNanosecondType>(array, row),
            };
            let micros = micros(count, *unit);
            let instant = Time::from_micros(micros).map_or(Value::OUT_OF_RANGE, Value::Instant);
            if zone.is_some() || all_utc { instant } else { Value::local(micros) }
        }
        DataType::Struct(fields) => {
            let columns = fields.iter().zip(array.as_struct().columns());
            Value::Record(columns.map(|(field, column)| (field.name().into(), value(column, row, all_utc))).collect())
        }
        DataType::List(_) => {
            let list = array.as_list::<i32>();
            let items = list.value_offsets()[row]..list.value_offsets()[row + 1];
            Value::List(items.map(|item| value(list.values(), item as usize, all_utc)).collect())
        }
        DataType::Map(..) => {
            let map = array.as_map();
            let entry = |item: i32| {
                let key = value(map.keys(), item as usize, all_utc).as_text().unwrap_or_default().into_owned();
                (key.into(), value(map.values(), item as usize, all_utc))
            };
            Value::Record((map.value_offsets()[row]..map.value_offsets()[row + 1]).map(entry).collect())
        }
        _ => Value::Unusable("a Parquet type that is neither text, a number nor a time"),
    }
}

/// A UUID, or else text that is padded to a fixed length.
fn fixed_bytes(bytes: &[u8]) -> Value<'_> {
    let text = str::from_utf8(bytes).ok().map(|text| text.trim_end_matches('\0'));
    match (text.filter(|text| !text.is_empty() && !text.contains(char::is_control)), <[u8; 16]>::try_from(bytes)) {
        (Some(text), _) => Value::text(text),
        (None, Ok(uuid)) => {
            let mut text = format!("{:032x}", u128::from_be_bytes(uuid));
            [20, 16, 12, 8].into_iter().for_each(|at| text.insert(at, '-'));
            Value::text(text)
        }
        (None, Err(_)) => Value::NOT_UTF8,
    }
}
