"""Mosquitto, and an MQTT client that shares no code with Wearline's."""

import getpass
import json
import shutil
import threading
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, Self

from paho.mqtt.client import Client, MQTTMessage

from harness.server import Server, wait_until

Payload = bytes | str | Mapping[str, Any] | list[Any]


class MqttClient:
    """Connects as a context. `paho` may be given a password or TLS before that."""

    def __init__(self, port: int, lasting_id: str = "", version: int = 4) -> None:
        """With a `lasting_id`, the session and its subscriptions outlive the connection and a broker's restart."""
        self.messages: list[MQTTMessage] = []
        self._port = port
        self._acknowledged = threading.Semaphore(0)
        self._subscribed = threading.Semaphore(0)
        self._answer: object = None
        clean = None if version == 5 else not lasting_id
        self.paho = Client(lasting_id, clean, protocol=version)
        self.paho.max_inflight_messages_set(0)
        self.paho.reconnect_delay_set(1, 1)
        self.paho.on_connect = self._on_connect
        self.paho.on_message = lambda _client, _data, message: self.messages.append(message)
        self.paho.on_publish = lambda *_: self._acknowledged.release()
        self.paho.on_subscribe = lambda *_: self._subscribed.release()

    def _on_connect(self, _client: Client, _data: object, _flags: object, code: object, *_: object) -> None:
        self._answer = code

    def __enter__(self) -> Self:
        self.paho.connect("127.0.0.1", self._port)
        self.paho.loop_start()
        wait_until(lambda: self._answer is not None, "the MQTT connection")
        if self._answer != 0:
            self.__exit__()
            raise ConnectionRefusedError(f"the broker answered {self._answer}")
        return self

    def __exit__(self, *_: object) -> None:
        self.paho.disconnect()
        self.paho.loop_stop()

    def subscribe(self, topic_filter: str, qos: int = 1) -> None:
        self.paho.subscribe(topic_filter, qos)
        if not self._subscribed.acquire(timeout=60):
            raise TimeoutError(f"the subscription to {topic_filter} got no answer")

    def publish(self, topic: str, payloads: Iterable[Payload], qos: int = 1, retain: bool = False) -> None:
        """Returns once the broker has acknowledged them all. Mappings and lists go as JSON."""
        waiting = 0
        for payload in payloads:
            self.paho.publish(topic, payload if isinstance(payload, bytes | str) else json.dumps(payload), qos, retain)
            waiting += 1
            # Packet ids run out at 65,535.
            if waiting > 200:
                self._wait_for_acknowledgements(1)
                waiting -= 1
        self._wait_for_acknowledgements(waiting)

    def _wait_for_acknowledgements(self, count: int) -> None:
        if not all(self._acknowledged.acquire(timeout=60) for _ in range(count)):
            raise TimeoutError("the broker did not acknowledge a message")

    def received(self, topic_prefix: str = "") -> list[Any]:
        """The JSON payloads that have arrived so far."""
        return [json.loads(message.payload) for message in self.messages[:] if message.topic.startswith(topic_prefix)]


class Mosquitto(Server):
    """By default it queues without limit and keeps sessions across `restart`.

    `settings` may be changed between restarts. `extra` is appended to the file, for further listeners.
    """

    def __init__(self, folder: Path, settings: Mapping[str, object] | None = None, extra: str = "") -> None:
        super().__init__(folder)
        self.url = f"mqtt://127.0.0.1:{self.port}"
        self.extra = extra
        self.settings: dict[str, object] = {
            "user": getpass.getuser(),
            "allow_anonymous": "true",
            "max_queued_messages": 0,
            "persistence": "true",
            "persistence_location": f"{folder}/",
            "set_tcp_nodelay": "true",
            **(settings or {}),
        }

    def arguments(self) -> list[str]:
        file = self.folder / "mosquitto.conf"
        lines = [f"{key} {value}" for key, value in self.settings.items()]
        file.write_text("\n".join([*lines, f"listener {self.port} 127.0.0.1", self.extra, ""]))
        return [shutil.which("mosquitto") or "/usr/sbin/mosquitto", "-c", str(file)]

    def client(self, lasting_id: str = "") -> MqttClient:
        return MqttClient(self.port, lasting_id)

    def publish(self, topic: str, payloads: Iterable[Payload], qos: int = 1, retain: bool = False) -> None:
        with self.client() as client:
            client.publish(topic, payloads, qos, retain)
