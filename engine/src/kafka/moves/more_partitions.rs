//! Spreads the machines over more partitions, once the state topic has them.

use std::time::{Duration, Instant, SystemTime};

use wearline_common::Subject;
use wearline_schemas::{Notice, Span, Time};

use super::sole_owner::{Claim, SoleOwner};
use crate::kafka::cluster::{Cluster, TopicLayout};
use crate::kafka::records::{self, Records};
use crate::kafka::state_topic::StateTopic;
use crate::kafka::topics;
use crate::kafka::transaction::TransactionalProducer;
use crate::state::{CHECKPOINT_NAME, StateReader, WholeState};
use crate::{EngineError, Mover, Placement, StateChange};

/// The machines are known to be spread over at least this many partitions. The checkpoints have the last word.
const COUNT_KEY: &str = "partitions/count";
/// The highest `kafka.partitions` so far. Only raising it adds partitions, since topics made by hand may have fewer.
const SETTING_KEY: &str = "partitions/setting";
/// Says since when an instance has been at the move. Others stay out of the group meanwhile, or they would stop it.
const AT_WORK_PREFIX: &str = "partitions/moving/";
/// After this long, that instance is taken for dead.
const MAX_WORK_TIME: Span = Span::from_seconds(300);
/// An instance that starts a moment later takes partitions away from the first drain.
const MAX_DRAINS: usize = 3;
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
        records::write(cluster, &[(at_work_key(cluster), None)])?;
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
    let Some((owner, mut states)) = claim_drained(cluster, former, wanted, records, mover)? else { return Ok(()) };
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

/// `None` if other instances are in the way, or one of them has done the work.
fn claim_drained(
    cluster: &Cluster,
    former: TopicLayout,
    wanted: TopicLayout,
    records: &mut Records,
    mover: &mut dyn Mover,
) -> Result<Option<(SoleOwner, Vec<WholeState>)>, EngineError> {
    let is_done = || Ok::<_, EngineError>(saved_count(cluster, wanted)? == wanted.partition_count);
    let wait_for_another = |at_least: Duration| {
        let started = Instant::now();
        while !is_done()? && (started.elapsed() < at_least || is_another_at_work(cluster)?) {
            std::thread::sleep(Duration::from_secs(1));
        }
        is_done()
    };
    if wait_for_another(Duration::ZERO)? {
        return Ok(None);
    }
    for drains in 0..=MAX_DRAINS {
        let mut owner = match SoleOwner::claim(cluster.with_layout(former)?, true)? {
            Claim::Won(_) if is_done()? => break,
            Claim::Won(owner) => owner,
            Claim::Shared => break,
            Claim::Yielded => {
                // This one may have been first, and lost the first partition to a later one.
                records::write(cluster, &[(at_work_key(cluster), None)])?;
                return wait_for_another(SoleOwner::wait_time(cluster)).map(|_| None);
            }
        };
        // A backlog is processed first. Forwarded, it would reach its machines after their newer events.
        if drains > 0
            && let Some(states) = owner.states()?
        {
            return Ok(Some((*owner, states)));
        }
        let now = Time::from(SystemTime::now()).micros();
        records::write(cluster, &[records::number_record(&at_work_key(cluster), now)])?;
        owner.drain(records, mover)?;
    }
    Ok(None)
}

fn at_work_key(cluster: &Cluster) -> String {
    format!("{AT_WORK_PREFIX}{}", cluster.instance)
}

fn is_another_at_work(cluster: &Cluster) -> Result<bool, EngineError> {
    let (records, oldest) = (records::read(cluster)?, Time::from(SystemTime::now()) - MAX_WORK_TIME);
    for key in records.keys().filter(|key| key.starts_with(AT_WORK_PREFIX) && **key != at_work_key(cluster)) {
        if records::number(&records, key)? > Some(oldest.micros()) {
            return Ok(true);
        }
    }
    Ok(false)
}
