"""Kafka as hosted services offer it: limits on topics, few rights, tokens, and a slow link."""

import random

import pytest
from confluent_kafka import KafkaException, TopicPartition
from confluent_kafka.admin import AclOperation, ResourceType

from harness import Receiver, Wearline, command, wait_until
from harness.hosted_kafka import PRINCIPAL, HostedKafka, SlowLink, TokenEndpoint, unsigned_token
from small_plant import SETTINGS, at, health, readings, wait_for_events, worn_out

SECRET = "right-Xq7-secret"
OAUTHBEARER = {"security.protocol": "SASL_PLAINTEXT", "sasl.mechanism": "OAUTHBEARER"}
EXTENSIONS = {"sasl.oauthbearer.extensions": "logicalCluster=plant,identityPoolId=pool-1"}
UNSECURED = {
    **OAUTHBEARER,
    "enable.sasl.oauthbearer.unsecure.jwt": "true",
    "sasl.oauthbearer.config": f"principal={PRINCIPAL} extension_logicalCluster=plant",
}
EVERY_PARAMETER = {
    "parameter": [{"machine": "*", "element": "*", "name": "*", "nominal": 0.5, "maintain_at": 6.0, "limit": 8.0}]
}


@pytest.fixture(scope="module")
def hosted(tmp_path_factory):
    with HostedKafka(tmp_path_factory.mktemp("kafka")) as broker:
        yield broker


def backend(brokers, prefix, properties=None):
    return {"kafka": {"brokers": brokers, "prefix": prefix, "partitions": 1, "properties": properties or {}}}


def create_topics(kafka, prefix, common=None, **own):
    for name in ["events", "state", "alerts", "projections", "rejects"]:
        policy = {"cleanup.policy": "compact" if name in ("state", "projections") else "delete"}
        kafka.create_topic(f"{prefix}.{name}", settings=policy | (common or {}) | own.get(name, {}))


def wait_for_alert(service, kafka, machine):
    topic = f"{service.settings['kafka']['prefix']}.alerts"
    service.wait_until(lambda: any(record.key == machine for record in kafka.read(topic)), f"an alert for {machine}")


def wide_machine(name, parameters, minutes):
    """Simulated readings. Random names and values keep the state from compressing well."""
    noise = random.Random(1)
    names = [noise.randbytes(20).hex() for _ in range(parameters)]
    place = {"type": "reading", "machine": name, "element": "frame"}
    return [
        {**place, "parameter": tag, "time": at(minute), "value": noise.random()} for minute in minutes for tag in names
    ]


def past_the_limit(parameters, minutes):
    place = {"type": "reading", "machine": "wide", "element": "frame"}
    return [
        {**place, "parameter": name, "time": at(minute), "value": 9 + minute / 100}
        for minute in minutes
        for name in parameters
    ]


@pytest.mark.parametrize(("rules", "limit"), [("capped", "8388608"), ("strict", "1048588")])
def test_topics_are_created_with_the_settings_that_the_service_allows(wearline, hosted, prefix, rules, limit):
    service = wearline(SETTINGS, backend(hosted.brokers, rules + prefix))
    service.send(worn_out("a"))
    wait_for_alert(service, hosted, "a")
    state = hosted.topic_settings(f"{rules}{prefix}.state")
    assert (state["cleanup.policy"], state["max.message.bytes"]) == ("compact", limit)
    assert "only one replica" in service.log()


def test_a_service_that_lacks_something_says_what_and_how_to_get_it(wearline, hosted, prefix):
    hosted.deny(AclOperation.CREATE, ResourceType.BROKER, "kafka-cluster")
    hosted.deny(AclOperation.CREATE, ResourceType.TOPIC, f"create-{prefix}")
    hosted.deny(AclOperation.WRITE, ResourceType.TRANSACTIONAL_ID, f"write-{prefix}")
    cases = {
        "uncompacted": "with cleanup.policy=compact",
        "write": "write to the transactional ids",
        "create": "Allow Wearline's user to create",
    }
    services = [wearline(backend(hosted.login_brokers, f"{case}-{prefix}", UNSECURED), wait=False) for case in cases]
    for service, cure in zip(services, cases.values(), strict=True):
        service.wait_until(lambda service=service, cure=cure: cure in health(service), cure)
    assert f"uncompacted-{prefix}.state" not in hosted.admin().list_topics(timeout=60).topics
    create_topics(hosted, f"create-{prefix}")
    services[-1].wait_until(services[-1].is_ready, "the topics to be found")


@pytest.mark.parametrize(
    ("topic", "settings", "cure"),
    [
        ("state", {"cleanup.policy": "delete"}, "Set cleanup.policy=compact"),
        ("events", {"cleanup.policy": "compact"}, "Set cleanup.policy=delete"),
        ("alerts", {"max.message.bytes": "10000"}, "needs at least 64000"),
    ],
)
def test_a_first_start_refuses_a_topic_that_would_lose_data(server, hosted, prefix, topic, settings, cure):
    hosted.create_topic(f"{prefix}.{topic}", settings=settings)
    service = server(Wearline, backend(hosted.brokers, prefix)).start(wait=False)
    assert service.wait() != 0
    assert f"{prefix}.{topic} has" in service.log()
    assert cure in service.log()


def test_a_plant_that_has_state_runs_on_a_wrong_topic_and_warns(wearline, hosted, prefix):
    service = wearline(SETTINGS, backend(hosted.brokers, prefix))
    assert service.stop() == 0
    assert "notice: " + prefix not in service.log()
    hosted.set_topic_settings(f"{prefix}.state", {"cleanup.policy": "compact,delete"})
    assert f"notice: {prefix}.state: the Kafka topic {prefix}.state has cleanup.policy" in service.start().log()


def test_hidden_settings_give_a_warning_and_a_low_limit_is_found_by_trying(wearline, hosted, prefix):
    limit = {"max.message.bytes": "200000", "compression.type": "uncompressed"}
    create_topics(hosted, prefix, limit, state={"cleanup.policy": "delete"})
    hosted.deny(AclOperation.DESCRIBE_CONFIGS, ResourceType.TOPIC, prefix)
    service = wearline(EVERY_PARAMETER, backend(hosted.login_brokers, prefix, UNSECURED))
    assert "may not read the settings" in service.log()
    # First a projection is too large, and after a restart a record of the log.
    events = wide_machine("wide", 1_000, range(2)) + worn_out("a")
    for first in range(0, len(events), 700):
        hosted.produce(f"{prefix}.events", events[first : first + 700])
    wait_for_alert(service, hosted, "a")
    assert service.stop() == 0
    assert service.log().count("Kafka refused a record as too large") == 1
    service.start()
    events = readings("b", 3_000) + worn_out("c")
    service.wait_until(lambda: service.post("/api/events", events).status // 100 == 2, "the events to be stored")
    wait_for_alert(service, hosted, "c")
    assert service.log().count("Kafka refused a record as too large") == 2


@pytest.mark.parametrize(("limit", "parameters"), [(1_048_588, 2_500), (64_000, 300)])
def test_a_machine_that_is_larger_than_a_record_holds_up_nothing(wearline, hosted, prefix, limit, parameters):
    create_topics(hosted, prefix, {"max.message.bytes": str(limit)})
    service = wearline(EVERY_PARAMETER, backend(hosted.brokers, prefix))
    events = wide_machine("wide", parameters, range(6)) + past_the_limit(["a", "z"], range(6, 11))
    service.send(events)
    hosted.produce(f"{prefix}.events", [("junk", bytes(random.Random(1).choices(range(14, 32), k=20_000)))])
    service.send(worn_out("a"))
    wait_for_alert(service, hosted, "a")
    assert service.stop() == 0
    assert len(hosted.read(f"{prefix}.rejects")) == 1
    assert sum(row["machine"] == "wide" for row in service.archive.rows("readings")) == len(events)
    assert len({record.key for record in hosted.read(f"{prefix}.state") if "wide" in record.key and record.value}) > 1

    # The restored state knows which alerts are open already.
    service.start().send(past_the_limit(["a", "z", "new"], range(11, 16)))
    assert service.stop() == 0
    alerts = [alert for alert in hosted.read_json(f"{prefix}.alerts") if alert["machine"] == "wide"]
    assert sorted(alert["parameter"] for alert in alerts if alert["rule"] == "limit_reached") == ["a", "new", "z"]
    assert "too large, so Wearline now" not in service.log()


def test_alerts_cross_a_slow_link_during_a_checkpoint(wearline, hosted, prefix):
    def checkpoints():
        return service.metric("wearline_checkpoint_seconds_count")

    with SlowLink(hosted.link_port, hosted.far_port) as link:
        service = wearline(EVERY_PARAMETER, backend(hosted.far_brokers, prefix))
        service.send(wide_machine("wide", 2_500, range(4)))
        service.wait_until(lambda: hosted.lag(prefix, f"{prefix}.events") == 0, "the readings")
        # After a kill, all of it goes into one checkpoint.
        service.kill()
        saved = len(hosted.read(f"{prefix}.state"))
        link.bytes_per_second = 100_000
        service.settings["archive"] = {"flush_interval": "1s"}
        service.start()
        service.wait_until(lambda: len(hosted.read(f"{prefix}.state")) > saved, "the first parts")
        hosted.produce(f"{prefix}.events", worn_out("a"))
        wait_for_alert(service, hosted, "a")
        assert checkpoints() == 0
        link.bytes_per_second = 500_000
        service.wait_until(checkpoints, "the checkpoint")
        assert service.metric("wearline_engine_faults_total") == 0


def test_it_starts_after_a_clean_stop_that_outlasted_retention(wearline, hosted, prefix):
    def delete_group():
        try:
            return admin.delete_consumer_groups([prefix])[prefix].result() is None
        except KafkaException:
            return False

    short_session = {"session.timeout.ms": 1_500, "heartbeat.interval.ms": 200}
    service = wearline(SETTINGS, backend(hosted.brokers, prefix, short_session), {"kafka": {"partitions": 3}})
    admin = hosted.admin()
    for round_ in range(3):
        service.send([event for number in range(6) for event in worn_out(f"{round_}-{number}")])
        assert service.stop() == 0
        wait_until(lambda: not hosted.is_ending_a_transaction(), "the last markers")
        for deleted in admin.delete_records([TopicPartition(f"{prefix}.events", n, -1) for n in range(3)]).values():
            deleted.result()
        if round_ == 1:
            wait_until(delete_group, "the group to be empty")
        service.start()
    raised = [alert["id"] for alert in hosted.read_json(f"{prefix}.alerts")]
    assert len(raised) == len(set(raised))
    assert len({record.key for record in hosted.read(f"{prefix}.alerts")}) == 18


class VerboseWearline(Wearline):
    def arguments(self):
        return [*super().arguments(), "--log-level=debug"]


def oidc(endpoint, secret=SECRET):
    client = {"client.id": "plant", "client.secret": secret, "scope": "kafka write", "token.endpoint.url": endpoint.url}
    return (
        OAUTHBEARER
        | EXTENSIONS
        | {f"sasl.oauthbearer.{key}": value for key, value in {"method": "oidc", **client}.items()}
    )


def test_every_client_logs_in_with_oidc_and_outlives_its_first_token(server, hosted, prefix):
    hosted.create_topic(prefix)
    with TokenEndpoint(SECRET, life_seconds=3) as endpoint, Receiver() as receiver:
        ends = {"source": [{"kind": "kafka", "topics": [prefix]}], "sink": [{"url": receiver.url}]}
        service = server(VerboseWearline, SETTINGS, backend(hosted.login_brokers, prefix, oidc(endpoint)), ends).start()
        service.send(readings("early", 1))
        # The backend and the source each renew at half of a token's life.
        first_tokens = len(endpoint.tokens)
        service.wait_until(lambda: len(endpoint.tokens) >= first_tokens + 6, "the first tokens to expire")
        hosted.produce(prefix, worn_out("a"))
        service.wait_until(lambda: receiver.accepted, "an alert at the sink")

        properties = [f"--property={key}={value}" for key, value in oidc(endpoint).items()]
        command("simulate", "--duration", "1h", "--kafka", hosted.login_brokers, "--topic", prefix, *properties)
        assert len(hosted.read(prefix)) > len(worn_out("a"))
        assert service.stop() == 0
    assert not any(secret in service.log() for secret in [SECRET, *endpoint.tokens])


def test_a_refused_secret_says_why_and_is_not_shown(wearline, hosted, prefix):
    with TokenEndpoint(SECRET, life_seconds=60) as endpoint:
        settings = backend(hosted.login_brokers, prefix, oidc(endpoint, "wrong-Xq7"))
        service = wearline(settings, {"source": [{"kind": "kafka", "topics": [prefix]}]}, wait=False)
        service.wait_until(lambda: health(service).count("401 Unauthorized, invalid_client") == 2, "both to say why")
        assert "Xq7" not in service.log() + health(service)


def test_a_source_reads_the_token_that_another_program_renews(wearline, hosted, prefix, tmp_path):
    hosted.create_topic(prefix)
    hosted.produce(prefix, readings("a", 5))
    file = tmp_path / "token"
    file.write_text(unsigned_token(-1))
    properties = OAUTHBEARER | EXTENSIONS | {"sasl.oauthbearer.token.file": str(file)}
    source = {
        "kind": "kafka",
        "brokers": hosted.login_brokers,
        "group": prefix,
        "topics": [prefix],
        "properties": properties,
    }
    service = wearline({"source": [source]}, wait=False)
    service.wait_for_log("the token has expired")
    file.write_text(unsigned_token(600) + "\n")
    service.wait_until(service.is_ready, "the new token")
    wait_for_events(service, 5)


def test_check_refuses_oauthbearer_without_tokens(server):
    source = {"kind": "kafka", "brokers": "127.0.0.1:9", "topics": ["plant"], "properties": OAUTHBEARER}
    for settings in [backend("127.0.0.1:9", "plant", OAUTHBEARER), {"source": [source]}]:
        file = server(Wearline, settings).write_settings()
        assert "OAUTHBEARER needs tokens" in command("check", "--config", file, expect=2).stderr
