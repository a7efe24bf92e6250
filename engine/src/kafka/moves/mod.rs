//! Moves machines before the commit loop starts: to more partitions, and from the embedded database.
//!
//! Both work alike. The machines' former place is drained, so that their saved state is all there is to move. One
//! instance then holds every partition, and writes the new state over several transactions, like a large checkpoint.
//! The last transaction makes all of it count at once. After a failure before that, the former state still holds.

mod from_embedded;
mod more_partitions;
mod sole_owner;

use super::cluster::{Cluster, TopicLayout};
use super::records;
use super::{sink_groups, topics};
use crate::embedded::Embedded;
use crate::{EngineError, Mover, RELEASE_1_WRITERS};

/// What a start may have to move.
pub(super) struct Moves {
    pub mover: Box<dyn Mover>,
    pub former: Option<Embedded>,
}

/// Sets up the topics, moves what has to move, and gives each sink its group.
pub(super) fn prepare(cluster: &Cluster, moves: &mut Moves) -> Result<TopicLayout, EngineError> {
    let found = topics::prepare(cluster)?;
    let mut records = records::read(cluster)?;
    let key = records::writer_key(RELEASE_1_WRITERS);
    if !records.contains_key(&key) && !topics::has_state(cluster, found)? {
        let mut first = vec![records::number_record(&key, 0)];
        first.extend(more_partitions::first_records(cluster, found));
        records::write(cluster, &first)?;
        records.extend(first.into_iter().filter_map(|(key, value)| Some((key, value?))));
    }
    let layout = if moves.mover.may_add_partitions() {
        more_partitions::prepare(cluster, found, &mut records, moves.mover.as_mut())?
    } else {
        more_partitions::in_use(cluster, found, &records)?
    };
    if let Some(former) = &moves.former {
        from_embedded::prepare(cluster, layout, &mut records, former, moves.mover.as_mut())?;
    }
    sink_groups::prepare(cluster, layout, &records)?;
    Ok(layout)
}

/// The layout that the running instances use. It moves nothing.
pub(super) fn present_layout(cluster: &Cluster) -> Result<TopicLayout, EngineError> {
    more_partitions::in_use(cluster, topics::prepare(cluster)?, &records::read(cluster)?)
}
