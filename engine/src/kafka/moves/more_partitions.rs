//! Spreads the machines over more partitions, once the state topic has them.

use std::time::{Duration, Instant};

use wearline_common::Subject;
use wearline_schemas::Notice;

use super::sole_owner::{Claim, SoleOwner};
use crate::kafka::cluster::{Cluster, TopicLayout};
use crate::kafka::records::{self, Records};
use crate::kafka::state_topic::StateTopic;
use crate::kafka::topics;
use crate::kafka::transaction::TransactionalProducer;
use crate::state::{CHECKPOINT_NAME, StateReader};
use crate::{EngineError, Mover, Placement, StateChange};

/// The machines are known to be spread over at least this many partitions. The checkpoints have the last word.
const COUNT_KEY: &str = "partitions/count";
/// The highest `kafka.partitions` so far. Only raising it adds partitions, since topics made by hand may have fewer.
const SETTING_KEY: &str = "partitions/setting";
const NOTICE: &str = "partitions_unused";

/// For topics that have no state yet.
pub(super) fn first_records(cluster: &Cluster, found: TopicLayout) -> [StateChange; 2] {
    [(COUNT_KEY, found.partition_count), (SETTING_KEY, cluster.settings.partitions)]
        .map(|(key, number)| records::number_record(key, number.into()))
}

/// The layout that the saved state has.
pub(super) fn in_use(cluster: &Cluster, found: TopicLayout, records: &Records) -> Result<TopicLayout, EngineError> {
    if records::number(records, COUNT_KEY)? == Some(found.partition_count.into()) {
        return Ok(found);
    }
    Ok(found.with_partition_count(saved_count(cluster, found)?.min(found.partition_count)))
}

/// Returns the layout to work with. If the machines cannot move now, that is the former one, with a notice.
pub(super) fn prepare(
    cluster: &Cluster,
    found: TopicLayout,
    records: &mut Records,
    mover: &mut dyn Mover,
) -> Result<TopicLayout, EngineError> {
    cluster.notices.clear_kind(NOTICE);
    let wanted = add_partitions(cluster, found, records)?;
    if records::number(records, COUNT_KEY)? == Some(wanted.partition_count.into()) {
        return Ok(wanted);
    }
    // A transaction that a kill left open would block the read until its timeout.
    drop(TransactionalProducer::start(cluster)?);
    let count = saved_count(cluster, wanted)?;
    if count < wanted.partition_count {
        let former = wanted.with_partition_count(count);
        let outcome = spread(cluster, former, wanted, records, mover);
        // The last commit may have succeeded in spite of an error, and another instance may have done the work.
        drop(TransactionalProducer::start(cluster)?);
        if saved_count(cluster, wanted)? < wanted.partition_count {
            let cure = match outcome {
                Ok(()) => "Other instances are running. Stop all instances, and then start them again".to_owned(),
                Err(EngineError::Unavailable(problem)) => format!("The next start tries again. The cause: {problem}"),
                Err(fatal) => return Err(fatal),
            };
            let (topic, all) = (cluster.settings.topic("state"), wanted.partition_count);
            let message = format!("{topic} has {all} partitions, but the machines stay in the first {count}. {cure}");
            cluster.notify(NOTICE, message);
            *records = records::read(cluster)?;
            return Ok(former);
        }
    }
    records::write(cluster, &[records::number_record(COUNT_KEY, wanted.partition_count.into())])?;
    Ok(wanted)
}

fn add_partitions(cluster: &Cluster, found: TopicLayout, records: &Records) -> Result<TopicLayout, EngineError> {
    let (setting, mut layout) = (cluster.settings.partitions, found);
    let highest = records::number(records, SETTING_KEY)?;
    if highest >= Some(setting.into()) {
        return Ok(layout);
    }
    if highest.is_some() && setting > found.partition_count {
        if let Some(refusal) = topics::add_partitions(cluster, setting)? {
            cluster.notices.hold(Subject::part(&cluster.settings.topic("state")), Notice::new(NOTICE, refusal));
            return Ok(layout);
        }
        layout = topics::prepare(cluster)?;
    }
    records::write(cluster, &[records::number_record(SETTING_KEY, setting.into())])?;
    Ok(layout)
}

/// How many partitions the machines are spread over. The first partition's state is in the same place in every layout.
fn saved_count(cluster: &Cluster, layout: TopicLayout) -> Result<i32, EngineError> {
    let (cluster, mut reader) = (cluster.with_layout(layout)?, StateReader::default());
    for (key, stored) in StateTopic::new(&cluster)?.read(&cluster, 0, |key| key == CHECKPOINT_NAME)? {
        reader.take(&key, &stored, |_, _| Ok(()))?;
    }
    Ok(reader.checkpoint.map_or(layout.partition_count, |checkpoint| checkpoint.partition_count))
}

/// Also returns `Ok` if other instances are in the way.
fn spread(
    cluster: &Cluster,
    former: TopicLayout,
    wanted: TopicLayout,
    records: &mut Records,
    mover: &mut dyn Mover,
) -> Result<(), EngineError> {
    let (from, to) = (former.partition_count, wanted.partition_count);
    tracing::info!("spreading the machines over {to} partitions instead of {from}, once no other instance runs");
    let owner = match SoleOwner::claim(cluster.with_layout(former)?, true)? {
        Claim::Won(owner) => owner,
        Claim::Shared => return Ok(()),
        Claim::Yielded => {
            let deadline = Instant::now() + SoleOwner::wait_time(cluster);
            while Instant::now() < deadline && saved_count(cluster, wanted)? < to {
                std::thread::sleep(Duration::from_secs(1));
            }
            return Ok(());
        }
    };
    // Another instance may have done it while this one waited.
    if saved_count(cluster, wanted)? == to {
        return Ok(());
    }
    // A backlog is processed first. Forwarded, it would reach its machines after their newer events.
    let Some((owner, mut states)) = owner.drained_states(records, mover, true)? else { return Ok(()) };
    let mut count = 0;
    for partition in 0..from {
        let stays = |machine: &str| Placement::of(machine, to) == partition;
        let leaving = states[partition as usize].take_machines(mover, stays);
        count += leaving.machines().len();
        leaving.place(&mut states, to, mover);
    }
    owner.store(wanted, states, Vec::new(), None)?;
    let message = format!("The machines are now spread over {to} partitions instead of {from}. {count} of them moved.");
    cluster.notices.raise(Subject::part("kafka"), Notice::new("machines_moved", message));
    Ok(())
}
