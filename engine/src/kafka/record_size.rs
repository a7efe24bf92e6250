//! Keeps records and batches within the topics' `max.message.bytes`. One that Kafka refuses would be sent for ever.

use std::time::SystemTime;

use rdkafka::error::{KafkaError, RDKafkaErrorCode};
use wearline_common::log::{Note, Record};
use wearline_schemas::Reject;

/// What Wearline asks for, so that even the largest projection is published whole.
pub(super) const MAX_RECORD_BYTES: usize = 64 << 20;
/// A little under the default of Kafka and of the hosted services.
pub(super) const ASSUMED_RECORD_BYTES: usize = 1_000_000;
/// An alert, or a part of saved state with the longest key, must fit.
pub(super) const MIN_RECORD_BYTES: usize = 64_000;
/// Room for the headers of a batch and its first record.
const HEADER_BYTES: usize = 1_024;
/// How much of its input a reject keeps when it is short of room.
const EXCERPT_BYTES: usize = 1_024;

/// The size of a producer's batches, if the topics take `record_bytes`.
pub(super) fn batch_bytes(record_bytes: usize) -> usize {
    ASSUMED_RECORD_BYTES.min(record_bytes - HEADER_BYTES)
}

/// The limit to try after Kafka has refused something that was made for `record_bytes`.
pub(super) fn lowered(record_bytes: usize) -> usize {
    (record_bytes / 2).clamp(MIN_RECORD_BYTES, ASSUMED_RECORD_BYTES)
}

pub(super) fn is_too_large(error: &KafkaError) -> bool {
    use RDKafkaErrorCode::{MessageBatchTooLarge, MessageSizeTooLarge};
    matches!(error.rdkafka_error_code(), Some(MessageSizeTooLarge | MessageBatchTooLarge))
}

/// Splits the log's records that are too large between their lines, keeping the order.
pub(super) fn fit(records: Vec<Record>, record_bytes: usize) -> Vec<Record> {
    let room = |record: &Record| (record_bytes - HEADER_BYTES).saturating_sub(record.key.len());
    if records.iter().all(|record| record.payload.len() <= room(record)) {
        return records;
    }
    let mut fitting = Vec::new();
    for record in &records {
        let mut part = Record { key: record.key.clone(), payload: Vec::new() };
        for line in record.payload.split_inclusive(|byte| *byte == b'\n') {
            if line.len() > room(record) {
                fitting.push(Note::Reject(short_reject(line)).record());
                continue;
            }
            if part.payload.len() + line.len() > room(record) {
                fitting.push(Record { key: part.key.clone(), payload: std::mem::take(&mut part.payload) });
            }
            part.payload.extend_from_slice(line);
        }
        fitting.extend((!part.payload.is_empty()).then_some(part));
    }
    fitting
}

/// Stands in for one line that no record can hold.
fn short_reject(line: &[u8]) -> Reject {
    if let Some(Note::Reject(mut reject)) = Note::parse(line) {
        reject.payload.truncate(reject.payload.floor_char_boundary(EXCERPT_BYTES));
        return reject;
    }
    let reason = format!(
        "the event has {} bytes, which is more than Kafka takes; raise `max.message.bytes` on Wearline's topics",
        line.len()
    );
    Reject::new("log", "", &reason, &line[..line.len().min(EXCERPT_BYTES)], Some(SystemTime::now().into()))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_line_is_kept_in_order_or_rejected_and_every_record_fits() {
        let lines: String = (0..50_000).map(|number| format!("{number}\n")).collect();
        let payload = format!("{lines}{}\n{lines}", "x".repeat(MIN_RECORD_BYTES)).into_bytes();
        let large_reject = Note::Reject(Reject::new("mqtt", "", "binary", &[0; 20_000], None)).record();
        let records = fit(vec![Record { key: "press".to_owned(), payload }, large_reject], MIN_RECORD_BYTES);
        assert!(records.iter().all(|record| record.payload.len() <= batch_bytes(MIN_RECORD_BYTES)));

        let (events, notes): (Vec<_>, Vec<_>) = records.into_iter().partition(|record| record.key == "press");
        assert!(events.iter().all(|record| record.payload.ends_with(b"\n")));
        assert!(events.into_iter().flat_map(|record| record.payload).eq(lines.repeat(2).bytes()));
        let notes: Vec<_> = notes.iter().map(|record| Note::parse(&record.payload)).collect();
        let [Some(Note::Reject(event)), Some(Note::Reject(shortened))] = &notes[..] else { panic!("{notes:?}") };
        assert!(event.reason.contains("max.message.bytes"));
        assert_eq!(shortened.reason, "binary");
    }
}
