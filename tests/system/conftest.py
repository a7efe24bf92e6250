"""Fixtures of the system tests. Every server ends with its test, and its log is shown if the test fails."""

import os
import uuid
from pathlib import Path

import pytest

from harness import S3, Kafka, Mosquitto, Receiver, Wearline
from harness.release import ReleaseService, releases

pytest.register_assert_rewrite("upgrade")

from upgrade import Upgrade  # noqa: E402

SERVERS = pytest.StashKey[list]()


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    report = yield
    if report.failed:
        for server in item.stash.get(SERVERS, []):
            report.sections.append((f"log of {server.folder.name}", server.log()[-6000:]))
    return report


@pytest.fixture
def server(request, tmp_path):
    """Makes a server of this test's own, not yet started: `server(Kafka, settings).start()`."""
    servers = request.node.stash.setdefault(SERVERS, [])

    def make(kind, *arguments, **keywords):
        servers.append(kind(tmp_path / f"{kind.__name__.lower()}-{len(servers)}", *arguments, **keywords))
        return servers[-1]

    yield make
    for made in reversed(servers):
        made.kill()


@pytest.fixture
def wearline(server):
    """Starts `wearline run` with the given parts of its settings, and waits until it is ready."""

    def start(*parts, wait=True, environment=None):
        service = server(Wearline, *parts)
        service.environment |= environment or {}
        return service.start(wait)

    return start


@pytest.fixture
def mosquitto(server):
    return server(Mosquitto).start()


@pytest.fixture
def s3(server):
    return server(S3).start()


@pytest.fixture(scope="session")
def kafka(tmp_path_factory):
    """One broker for all tests, which keep apart by `prefix`. A test that stops it starts it again."""
    # An audit counts every projection afterwards, so compaction must not remove the superseded ones meanwhile.
    # A test that wants compaction asks for it in its topic's settings.
    settings = {"log.cleaner.min.compaction.lag.ms": 86_400_000, "log.cleaner.backoff.ms": 500}
    settings["group.min.session.timeout.ms"] = 1000
    with Kafka(tmp_path_factory.mktemp("kafka"), settings) as broker:
        yield broker


@pytest.fixture
def prefix():
    return f"test-{uuid.uuid4().hex[:8]}"


@pytest.fixture
def kafka_backend(kafka, prefix):
    return {"kafka": {"brokers": kafka.brokers, "prefix": prefix, "partitions": 3}}


@pytest.fixture(params=["embedded", "kafka"])
def backend(request):
    """The settings of each backend in turn."""
    return request.getfixturevalue("kafka_backend") if request.param == "kafka" else {}


@pytest.fixture(scope="session")
def data():
    """The folder of public data sets."""
    if not os.environ.get("WEARLINE_DATA"):
        pytest.skip("needs WEARLINE_DATA")
    return Path(os.environ["WEARLINE_DATA"])


@pytest.fixture(params=releases(), ids=str)
def release(request):
    """The fixtures of each release in turn."""
    return request.param


@pytest.fixture
def restore(request, server, release, mosquitto):
    """Puts back what the release left in a backend, with both sinks listening. The service is not yet started."""
    with Receiver() as receiver, mosquitto.client() as subscriber:
        subscriber.subscribe("wearline/#")

        def put_back(backend):
            service = server(ReleaseService, release, mosquitto, receiver.url)
            kafka = None if backend == "embedded" else request.getfixturevalue("kafka")
            service.restore(backend, kafka, request.getfixturevalue("prefix"))
            return Upgrade(service, receiver, subscriber)

        yield put_back
