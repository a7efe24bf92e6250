"""TLS and credentials against real brokers, and secrets staying out of everything that Wearline says."""

import ssl
import subprocess

import pytest

from harness import Authority, Kafka, Mosquitto, MqttClient, Receiver, free_port
from small_plant import SETTINGS, archived_readings, each_once, health, reading, wait_for_events, worn_out

PASSWORD = "right-Xq7-password"
WRONG = "wrong-Xq7-password"


@pytest.fixture(scope="module")
def ours(tmp_path_factory):
    return Authority(tmp_path_factory.mktemp("tls") / "ours")


@pytest.fixture(scope="module")
def strangers(tmp_path_factory):
    return Authority(tmp_path_factory.mktemp("tls") / "strangers")


@pytest.fixture(scope="module")
def secure_mosquitto(tmp_path_factory, ours):
    """Its TLS listeners by name: one takes a password, one a client certificate, one has another host's certificate."""
    folder = tmp_path_factory.mktemp("mosquitto")
    subprocess.run(["mosquitto_passwd", "-b", "-c", folder / "passwords", "plant", PASSWORD], check=True)
    broker = Mosquitto(folder, {"allow_anonymous": "false", "password_file": folder / "passwords"})
    broker.urls = {}
    for name, host in [("password", "IP:127.0.0.1"), ("certificate", "IP:127.0.0.1"), ("misnamed", "DNS:a.invalid")]:
        port, (certificate, key) = free_port(), ours.issue(name, host)
        broker.urls[name] = f"mqtts://127.0.0.1:{port}"
        broker.extra += f"listener {port} 127.0.0.1\ncafile {ours.certificate}\ncertfile {certificate}\nkeyfile {key}\n"
        if name == "certificate":
            broker.extra += "require_certificate true\nuse_identity_as_username true\n"
    with broker:
        yield broker


@pytest.fixture(scope="module")
def secure_kafka(tmp_path_factory, ours):
    """Has a second listener, `secure_brokers`, with TLS and SCRAM."""
    folder, port = tmp_path_factory.mktemp("kafka"), free_port()
    certificate, key = ours.issue("kafka")
    (folder / "store.pem").write_text(key.read_text() + certificate.read_text())
    module = "org.apache.kafka.common.security.scram.ScramLoginModule"
    settings = {
        "ssl.keystore.type": "PEM",
        "ssl.keystore.location": folder / "store.pem",
        "sasl.enabled.mechanisms": "SCRAM-SHA-512",
        "listener.name.sasl_ssl.scram-sha-512.sasl.jaas.config": f"{module} required;",
    }
    broker = Kafka(
        folder, settings, format_arguments=["--add-scram", f"SCRAM-SHA-512=[name=plant,password={PASSWORD}]"]
    )
    broker.secure_brokers = f"127.0.0.1:{port}"
    broker.settings["listeners"] += f",SASL_SSL://{broker.secure_brokers}"
    with broker:
        yield broker


def trusting(authority, identity=None):
    tls = {"ca_file": str(authority.certificate)}
    if identity:
        tls |= {"certificate_file": str(identity[0]), "key_file": str(identity[1])}
    return tls


def scram(authority, password=PASSWORD):
    login = {"sasl.mechanism": "SCRAM-SHA-512", "sasl.username": "plant", "sasl.password": password}
    return {"security.protocol": "SASL_SSL", "ssl.ca.location": str(authority.certificate), **login}


def assert_no_secret_shows(service):
    said = service.log()
    for path in ["/readyz", "/healthz", "/metrics", "/api/rejects", "/"]:
        said += service.get(path).text
    assert "Xq7" not in said


def wait_for_problems(service, expected):
    """Waits until each named part is unhealthy, with the given words in its problem."""

    def all_shown():
        parts = service.get("/readyz").json()["problems"] if health(service) else {}
        return all(words in (parts.get(part) or "") for part, words in expected.items())

    service.wait_until(all_shown, f"the problems {expected}")
    assert not service.is_ready()
    assert_no_secret_shows(service)


@pytest.mark.parametrize("listener", ["password", "certificate"])
def test_mqtt_source_and_sink_over_tls(wearline, secure_mosquitto, ours, listener):
    access = {"kind": "mqtt", "url": secure_mosquitto.urls[listener]}
    if listener == "password":
        access |= {"tls": trusting(ours), "username": "plant", "password": PASSWORD}
    else:
        certificate, plain_key = ours.issue("wearline")
        key = plain_key.with_suffix(".locked")
        lock = ["openssl", "ec", "-aes256", "-passout", f"pass:{PASSWORD}", "-in", plain_key, "-out", key]
        subprocess.run(lock, check=True, capture_output=True)
        access |= {"tls": {**trusting(ours, (certificate, key)), "key_password": PASSWORD}}
    service = wearline(SETTINGS, {"source": [{**access, "topics": [listener]}], "sink": [access]})
    client = secure_mosquitto.client()
    client.paho.username_pw_set("plant", PASSWORD)
    with client:
        client.subscribe(f"wearline/alerts/{listener}")
        client.publish(listener, worn_out(listener))
        service.wait_until(lambda: client.messages, "an alert")
    assert_no_secret_shows(service)


def test_mqtt_with_wrong_credentials_or_untrusted_certificates_says_why(wearline, secure_mosquitto, ours, strangers):
    urls, login = secure_mosquitto.urls, {"username": "plant", "password": PASSWORD}
    cases = {
        "wrong-password": (urls["password"].replace("//", f"//plant:{WRONG}@"), {"tls": trusting(ours)}, "`password`"),
        "other-authority": (urls["password"], {"tls": trusting(strangers), **login}, "certificate verify failed"),
        "system-authorities": (urls["password"], login, "certificate verify failed"),
        "other-host": (urls["misnamed"], {"tls": trusting(ours), **login}, "mismatch"),
        "no-certificate": (urls["certificate"], {"tls": trusting(ours)}, "client certificate"),
        "untrusted-client": (urls["certificate"], {"tls": trusting(ours, strangers.issue("x"))}, "client certificate"),
        "without-tls": (urls["password"].replace("mqtts", "mqtt"), login, "mqtts://"),
    }
    entries = [{"kind": "mqtt", "name": name, "url": url, **more} for name, (url, more, _) in cases.items()]
    service = wearline({"source": entries, "sink": entries}, wait=False)
    wait_for_problems(service, {f"{end} {name}": case[2] for name, case in cases.items() for end in ["source", "sink"]})


def test_the_built_in_broker_over_tls(wearline, ours, strangers):
    port, (certificate, key) = free_port(), ours.issue("built-in")
    tls = {"certificate_file": str(certificate), "key_file": str(key)}
    service = wearline({"source": [{"listen": f"127.0.0.1:{port}", "tls": tls, "username": "a", "password": PASSWORD}]})
    untrusting, client = MqttClient(port), MqttClient(port)
    untrusting.paho.tls_set(str(strangers.certificate))
    with pytest.raises(ssl.SSLCertVerificationError), untrusting:
        pass
    client.paho.tls_set(str(ours.certificate))
    client.paho.username_pw_set("a", PASSWORD)
    with client:
        client.publish("plant", [reading("a", 0)])
    assert_no_secret_shows(service)
    assert archived_readings(service) == each_once("a", 1)


def test_a_webhook_posts_only_to_a_certificate_that_it_trusts(wearline, ours, strangers):
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(*ours.issue("receiver"))
    with Receiver(context) as receiver:
        url = receiver.url.replace("//", f"//plant:{PASSWORD}@")
        sinks = [
            {"url": f"{url}/{name}/Xq7?key=Xq7", "tls": trusting(authority), "headers": {"X-Key": PASSWORD}}
            for name, authority in [("trusted", ours), ("untrusted", strangers)]
        ]
        service = wearline(SETTINGS, {"sink": sinks})
        service.send(worn_out("a"))
        service.wait_until(lambda: receiver.accepted and "certificate verify failed" in health(service), "both ends")
    assert {request.path for request in receiver.seen} == {"/trusted/Xq7?key=Xq7"}
    assert receiver.seen[0].headers["authorization"].startswith("Basic ")
    assert_no_secret_shows(service)


def test_kafka_backend_and_source_over_tls_with_scram(wearline, secure_kafka, ours, prefix):
    secure_kafka.create_topic(prefix)
    secure_kafka.produce(prefix, worn_out("a"))
    backend = {"brokers": secure_kafka.secure_brokers, "prefix": prefix, "partitions": 1, "properties": scram(ours)}
    service = wearline(SETTINGS, {"kafka": backend, "source": [{"kind": "kafka", "topics": [prefix]}]})
    wait_for_events(service, len(worn_out("a")))
    service.wait_until(lambda: secure_kafka.read(f"{prefix}.alerts"), "an alert")
    assert_no_secret_shows(service)


def test_kafka_with_a_wrong_password_or_an_untrusted_certificate_says_why(wearline, secure_kafka, ours, strangers):
    cases = [(scram(ours, WRONG), "Authentication failed"), (scram(strangers), "certificate verify failed")]
    waits = []
    for properties, words in cases:
        access = {"brokers": secure_kafka.secure_brokers, "properties": properties}
        waits.append((wearline({"kafka": access}, wait=False), words))
        waits.append((wearline({"source": [{"kind": "kafka", "topics": ["plant"], **access}]}, wait=False), words))
    for service, words in waits:
        service.wait_until(lambda service=service, words=words: words in health(service), words)
        service.wait_for_log(words)
        assert not service.is_ready()
        assert_no_secret_shows(service)
