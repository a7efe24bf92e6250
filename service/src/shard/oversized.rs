//! Shortens a projection or a reject that is too large for its topic.

use wearline_common::Subject;
use wearline_schemas::{Notice, Output, Projection, Reject};

use crate::job::JobContext;

/// Keeps only the start of its input. The archive has all of it.
#[cold]
pub(super) fn shorten_reject(reject: &Reject, context: &JobContext) -> Vec<u8> {
    let payload = reject.payload.chars().take(1_024).collect();
    context.encoder.encode(&Output::Reject(Reject { payload, ..reject.clone() }))
}

/// Halves its lists, which have the most urgent first, until the encoded projection `fits`.
#[cold]
pub(super) fn shorten(mut projection: Box<Projection>, context: &JobContext, fits: impl Fn(&[u8]) -> bool) -> Vec<u8> {
    let notice = Notice::new(
        "projection_shortened",
        "The machine's projection is too large for its Kafka topic, so it lists only the most urgent elements and \
         parameters. The archive has it whole, and no alert is affected. Raise the topic's `max.message.bytes`, or \
         split the machine into several.",
    );
    context.notices.raise(Subject::machine(&projection.machine), notice.clone());
    projection.notices.insert(0, notice);
    for element in &mut projection.elements {
        element.parameters.sort_by_key(|parameter| (parameter.act_by.is_none(), parameter.act_by));
    }
    projection.alerts.sort_by_key(|alert| std::cmp::Reverse(alert.severity));
    let lengths = projection.elements.iter().map(|element| element.parameters.len());
    let mut most = lengths.chain([projection.elements.len(), projection.alerts.len()]).max().unwrap_or(0);
    loop {
        most /= 2;
        projection.elements.truncate(most);
        projection.elements.iter_mut().for_each(|element| element.parameters.truncate(most));
        projection.alerts.truncate(most);
        projection.notices.truncate(most.max(1));
        let payload = context.encoder.encode(&Output::Projection(projection.clone()));
        if most == 0 || fits(&payload) {
            return payload;
        }
    }
}
