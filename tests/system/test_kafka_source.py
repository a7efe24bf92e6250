"""Reading other people's Kafka topics."""

import json

from confluent_kafka import TopicPartition

from harness import Wearline, command
from small_plant import archived_readings, each_once, readings, wait_for_events


def kafka_source(kafka, group, topic):
    return {"source": [{"kind": "kafka", "brokers": kafka.brokers, "group": group, "topics": [topic]}]}


def test_a_topic_that_comes_later_is_read_without_its_aborted_records(wearline, kafka, prefix):
    service = wearline(kafka_source(kafka, prefix, prefix))
    assert f"has no topic {prefix}" in service.log()
    assert service.metric("wearline_source_missing_topics") == 1

    kafka.create_topic(prefix)
    producer = kafka.producer({"transactional.id": prefix})
    producer.init_transactions()
    for machine, end in [("aborted", producer.abort_transaction), ("a", producer.commit_transaction)]:
        producer.begin_transaction()
        for event in readings(machine, 10):
            producer.produce(prefix, json.dumps(event))
        producer.flush()
        end()
    wait_for_events(service, 10)
    service.wait_until(lambda: kafka.lag(prefix, prefix) == 0, "the group to pass the last marker")
    assert service.metric("wearline_source_missing_topics") == 0
    assert service.metric("wearline_source_gaps_total") == 0
    assert archived_readings(service) == each_once("a", 10)


def test_a_restart_carries_on_and_reports_records_that_retention_deleted(wearline, kafka, prefix):
    kafka.create_topic(prefix)
    kafka.produce(prefix, [*readings("a", 10), b"{broken"])
    service = wearline(kafka_source(kafka, prefix, f"^{prefix[:-1]}.$"))
    service.wait_until(lambda: service.metric("wearline_source_messages_total") == 11, "the first records")
    assert service.stop() == 0
    assert kafka.lag(prefix, prefix) == 0
    [reject] = service.archive.rows("rejects")
    assert f"{prefix}, partition 0, offset 10" in reject["position"]

    kafka.produce(prefix, [*readings("deleted", 5), *readings("a", 10, first=10)])
    admin = kafka.admin()
    [deletion] = admin.delete_records([TopicPartition(prefix, 0, 16)]).values()
    deletion.result()
    wait_for_events(service.start(), 10)
    service.wait_for_log("possible gap")
    assert service.metric("wearline_source_gaps_total") == 1
    assert archived_readings(service) == each_once("a", 20)


def test_a_source_with_no_brokers_anywhere_is_a_mistake_in_the_settings(server):
    settings = server(Wearline, {"source": [{"kind": "kafka", "topics": ["plant"]}]}).write_settings()
    assert "brokers" in command("run", "--config", settings, expect=2).stderr
