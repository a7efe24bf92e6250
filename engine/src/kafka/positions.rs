//! Adds the log's positions to a transaction, in bounded time.
//!
//! librdkafka 2.16 ignores that call's timeout for as long as the group's coordinator is down. The commit loop could
//! then neither report the outage nor close, so the call runs on a thread that can be left behind.

use std::sync::Arc;
use std::sync::mpsc::{self, Receiver, Sender};
use std::time::Duration;

use rdkafka::TopicPartitionList;
use rdkafka::consumer::ConsumerGroupMetadata;
use rdkafka::error::{KafkaError, KafkaResult, RDKafkaErrorCode};
use rdkafka::producer::{BaseProducer, Producer, ProducerContext};
use wearline_kafka::Client;

/// Lets librdkafka's own error, which says more, arrive first.
const GRACE: Duration = Duration::from_millis(500);

type Call = Box<dyn FnOnce() -> KafkaResult<()> + Send>;

pub(super) struct PositionSender {
    calls: Sender<Call>,
    answers: Receiver<KafkaResult<()>>,
}

impl PositionSender {
    pub(super) fn start() -> std::io::Result<PositionSender> {
        let (calls, waiting) = mpsc::channel::<Call>();
        let (reply, answers) = mpsc::channel();
        std::thread::Builder::new()
            .name("positions".to_owned())
            .spawn(move || waiting.into_iter().try_for_each(|call| reply.send(call())))?;
        Ok(PositionSender { calls, answers })
    }

    /// After an error, drop this and the producer. A call that ends late adds to a transaction that nobody commits.
    pub(super) fn send<C: ProducerContext + 'static>(
        &self,
        producer: &Arc<Client<BaseProducer<C>>>,
        positions: TopicPartitionList,
        group: ConsumerGroupMetadata,
        timeout: Duration,
    ) -> KafkaResult<()> {
        let producer = producer.clone();
        let call = Box::new(move || producer.send_offsets_to_transaction(&positions, &group, timeout));
        let answer = self.calls.send(call).ok().and_then(|()| self.answers.recv_timeout(timeout + GRACE).ok());
        answer.unwrap_or(Err(KafkaError::ConsumerCommit(RDKafkaErrorCode::WaitingForCoordinator)))
    }
}

#[cfg(test)]
mod tests {
    use rdkafka::consumer::{BaseConsumer, Consumer};
    use rdkafka::mocking::{MockCluster, MockCoordinator};
    use rdkafka::producer::DefaultProducerContext;
    use rdkafka::{ClientConfig, Offset};
    use wearline_kafka::Login;

    use super::*;

    /// A mock, because a real broker would have to die between two requests that are a millisecond apart.
    #[test]
    fn a_coordinator_that_is_down_gives_an_error_and_not_an_endless_wait() {
        let mock = MockCluster::new(2).unwrap();
        mock.create_topic("events", 1, 1).unwrap();
        mock.coordinator(MockCoordinator::Transaction("instance".to_owned()), 1).unwrap();
        mock.coordinator(MockCoordinator::Group("group".to_owned()), 2).unwrap();
        let config = |key, value| {
            ClientConfig::new().set("bootstrap.servers", mock.bootstrap_servers()).set(key, value).to_owned()
        };
        let producer = Login::default().client(&config("transactional.id", "instance"), DefaultProducerContext);
        let producer: Arc<Client<BaseProducer>> = Arc::new(producer.unwrap());
        let member: BaseConsumer = config("group.id", "group").create().unwrap();
        let sender = PositionSender::start().unwrap();
        let send = |timeout| {
            let mut positions = TopicPartitionList::new();
            positions.add_partition_offset("events", 0, Offset::Offset(1)).unwrap();
            sender.send(&producer, positions, member.group_metadata().unwrap(), timeout)
        };
        let deadline = Duration::from_secs(60);
        producer.init_transactions(deadline).unwrap();
        producer.begin_transaction().unwrap();
        send(deadline).unwrap();

        mock.broker_down(2).unwrap();
        assert!(send(Duration::from_secs(2)).is_err());
    }
}
