//! Moves the machines of an embedded database to Kafka.

use std::collections::BTreeSet;

use wearline_common::Subject;
use wearline_common::feed::Published;
use wearline_schemas::Notice;

use super::sole_owner::{Claim, SoleOwner};
use crate::embedded::Embedded;
use crate::kafka::cluster::{Cluster, TopicLayout};
use crate::kafka::records::{self, Records};
use crate::kafka::state_topic::StateTopic;
use crate::kafka::transaction::TransactionalProducer;
use crate::{Effects, EngineError, Mover, Placement, RELEASE_1_WRITERS};

/// Starts the key of a record that says that a database has moved. It is committed with the machines.
const MARK_PREFIX: &str = "moved/";
const CURE: &str = "To keep the machines of wearline.db, set a new `kafka.prefix`. To keep those in Kafka, move \
                    wearline.db out of `data_dir`; they then catch up with the archive";

pub(super) fn prepare(
    cluster: &Cluster,
    layout: TopicLayout,
    records: &mut Records,
    database: &Embedded,
    mover: &mut dyn Mover,
) -> Result<(), EngineError> {
    if database.log_end() == 0 || database.is_moved()? {
        return Ok(());
    }
    // Release 1 ignored the database, so it may have been left behind long ago.
    if !records.contains_key(&records::writer_key(RELEASE_1_WRITERS)) {
        let message = format!(
            "`data_dir` holds a wearline.db with machines. They are not moved to Kafka, since an earlier release has \
             already used these topics without them. {CURE}."
        );
        cluster.notify("database_not_moved", message);
        return Ok(());
    }
    if !has_mark(cluster, layout, database)? {
        tracing::info!("moving the machines of wearline.db to Kafka");
        mover.drain_embedded(database.clone())?;
        copy(cluster, layout, records, database, mover)?;
    }
    records::add_known_writers(cluster, &database.known_writers()?)?;
    database.mark_moved()
}

/// With the end of the log, so that a database which has been used since does not count as moved.
fn mark_name(cluster: &Cluster, database: &Embedded) -> String {
    format!("{}-{}", cluster.instance, database.log_end())
}

fn has_mark(cluster: &Cluster, layout: TopicLayout, database: &Embedded) -> Result<bool, EngineError> {
    // This decides a commit that a kill left open.
    drop(TransactionalProducer::start(cluster)?);
    let cluster = cluster.with_layout(layout)?;
    StateTopic::new(&cluster)?.has(&cluster, MARK_PREFIX, &mark_name(&cluster, database))
}

fn copy(
    cluster: &Cluster,
    layout: TopicLayout,
    records: &mut Records,
    database: &Embedded,
    mover: &mut dyn Mover,
) -> Result<(), EngineError> {
    let others = || {
        EngineError::unavailable(
            "cannot move the machines of wearline.db to Kafka while other instances run. Stop those until this one is \
             ready",
        )
    };
    let claim = || match SoleOwner::claim(cluster.with_layout(layout)?, false)? {
        Claim::Won(owner) => Ok(owner),
        Claim::Yielded | Claim::Shared => Err(others()),
    };
    let mut owner = claim()?;
    // Drained only if need be: events that wait in the topic for these machines must find their state.
    let mut states = match owner.states()? {
        Some(states) => states,
        None => {
            owner.drain(records, mover)?;
            owner = claim()?;
            owner.states()?.ok_or_else(others)?
        }
    };
    let leaving = database.whole_state()?.take_machines(mover, |_| false);
    let machines = leaving.machines();
    let present = states.iter().flat_map(|state| state.shard_keys()).filter_map(|key| mover.machine_of(key));
    let in_both: BTreeSet<_> = present.filter(|machine| machines.contains(machine)).collect();
    if let Some(first) = in_both.first() {
        return Err(EngineError::Fatal(format!(
            "cannot move the machines of wearline.db to Kafka: the topics {}.* already have {} of them, such as \
             {first:?}, and two states of one machine cannot be merged. No machine was moved. {CURE}",
            cluster.settings.prefix,
            in_both.len()
        )));
    }
    let count = machines.len();
    leaving.place(&mut states, layout.partition_count, mover);

    let (limits, mut projections) = (Effects::new(cluster.with_layout(layout)?.limits()), Vec::new());
    for projection in database.projections()? {
        let partition = Placement::of(&projection.key, layout.partition_count);
        match mover.encode_projection(&projection.payload)?.filter(|payload| limits.fits(payload)) {
            Some(payload) => projections.push((partition, Published { payload, ..projection })),
            None => tracing::warn!(
                "the projection of {:?} is too large for Kafka or unreadable. The pages show it after its next event",
                projection.key
            ),
        }
    }
    let mark = records::number_record(&format!("{MARK_PREFIX}{}", mark_name(cluster, database)), count as i64);
    owner.store(layout, states, projections, Some((0, mark)))?;
    let message = format!(
        "The machines of wearline.db have moved to Kafka, {count} in all. The file is marked as moved. You can delete \
         it once the sinks have delivered what was waiting in it."
    );
    cluster.notices.raise(Subject::part("kafka"), Notice::new("machines_moved", message));
    Ok(())
}
