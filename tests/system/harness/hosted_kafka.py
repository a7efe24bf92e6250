"""A Kafka that behaves like a hosted service, and the servers around one."""

import base64
import contextlib
import json
import socket
import socketserver
import subprocess
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from typing import Any
from urllib.parse import parse_qs

from confluent_kafka.admin import (
    AclBinding,
    AclOperation,
    AclPermissionType,
    AlterConfigOpType,
    ConfigEntry,
    ConfigResource,
    ResourcePatternType,
    ResourceType,
)

from harness.kafka import QUICK_JVM, Kafka, jar_folder
from harness.server import free_port, wait_until

PRINCIPAL = "wearline"


class HostedKafka(Kafka):
    """Has the topic policy and the token validator of `java/`, and two more listeners.

    `login_brokers` takes OAUTHBEARER, and ACLs apply there. `far_brokers` is reached through a `SlowLink`.
    """

    def __init__(self, folder: Path) -> None:
        module = "org.apache.kafka.common.security.oauthbearer.OAuthBearerLoginModule"
        login = "listener.name.login.oauthbearer.sasl"
        super().__init__(
            folder,
            {
                "create.topic.policy.class.name": "TopicPolicy",
                "authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
                "allow.everyone.if.no.acl.found": "true",
                "super.users": "User:ANONYMOUS",
                "listener.name.login.sasl.enabled.mechanisms": "OAUTHBEARER",
                f"{login}.jaas.config": f'{module} required unsecuredLoginStringClaim_sub="broker";',
                f"{login}.server.callback.handler.class": "TokenValidator",
                # With any value here, a connection lasts no longer than its token.
                "connections.max.reauth.ms": 3_600_000,
            },
        )
        self.login_brokers = f"127.0.0.1:{free_port()}"
        self.link_port, self.far_port = free_port(), free_port()
        self.far_brokers = f"127.0.0.1:{self.link_port}"
        login_listener = f"LOGIN://{self.login_brokers}"
        protocols = self.settings["listener.security.protocol.map"]
        self.settings |= {
            "listeners": f"{self.settings['listeners']},{login_listener},FAR://127.0.0.1:{self.far_port}",
            "advertised.listeners": f"PLAINTEXT://{self.brokers},{login_listener},FAR://{self.far_brokers}",
            "listener.security.protocol.map": f"{protocols},LOGIN:SASL_PLAINTEXT,FAR:PLAINTEXT",
        }
        self.classes = folder / "classes"
        sources = sorted((Path(__file__).parent / "java").glob("*.java"))
        options = [*(f"-J{flag}" for flag in QUICK_JVM), "-proc:none", "-cp", f"{jar_folder()}/*"]
        subprocess.run(["javac", *options, "-d", self.classes, *sources], check=True)

    def class_path(self) -> str:
        return f"{super().class_path()}:{self.classes}"

    def deny(self, operation: AclOperation, resource: ResourceType, prefix: str) -> None:
        """Allows the user of `login_brokers` everything but `operation` on the names that start with `prefix`."""
        rules = [(AclOperation.ALL, AclPermissionType.ALLOW), (operation, AclPermissionType.DENY)]
        place = (resource, prefix, ResourcePatternType.PREFIXED, f"User:{PRINCIPAL}", "*")
        admin = self.admin()
        for created in admin.create_acls([AclBinding(*place, *rule) for rule in rules]).values():
            created.result()

    def topic_settings(self, topic: str) -> dict[str, str]:
        admin = self.admin()
        [described] = admin.describe_configs([ConfigResource(ResourceType.TOPIC, topic)]).values()
        return {name: entry.value for name, entry in described.result().items()}

    def set_topic_settings(self, topic: str, settings: dict[str, str]) -> None:
        admin = self.admin()
        entries = [ConfigEntry(*setting, incremental_operation=AlterConfigOpType.SET) for setting in settings.items()]
        resource = ConfigResource(ResourceType.TOPIC, topic, incremental_configs=entries)
        admin.incremental_alter_configs([resource])[resource].result()
        wait_until(lambda: settings.items() <= self.topic_settings(topic).items(), f"the new settings of {topic}")


def unsigned_token(life_seconds: float) -> str:
    parts = [{"alg": "none"}, {"sub": PRINCIPAL, "exp": time.time() + life_seconds}]
    return "".join(base64.urlsafe_b64encode(json.dumps(part).encode()).decode().rstrip("=") + "." for part in parts)


class _Threaded(socketserver.BaseServer):
    """Serves in the background as a context."""

    def __enter__(self) -> Any:
        threading.Thread(target=self.serve_forever, args=[0.02], daemon=True).start()
        return self

    def __exit__(self, *_: object) -> None:
        self.shutdown()
        self.server_close()


class TokenEndpoint(_Threaded, ThreadingHTTPServer):
    """Grants short-lived tokens for the client `plant` with this secret, and the scope `kafka write`."""

    def __init__(self, secret: str, life_seconds: float) -> None:
        self.tokens: list[str] = []
        tokens = self.tokens

        class Handler(BaseHTTPRequestHandler):
            def do_POST(self) -> None:
                form = parse_qs(self.rfile.read(int(self.headers["Content-Length"])).decode())
                client = base64.b64decode(self.headers["Authorization"].removeprefix("Basic ")).decode()
                if client == f"plant:{secret}" and form == {
                    "grant_type": ["client_credentials"],
                    "scope": ["kafka write"],
                }:
                    tokens.append(unsigned_token(life_seconds))
                    status, answer = 200, {"access_token": tokens[-1], "token_type": "Bearer"}
                else:
                    status, answer = 401, {"error": "invalid_client", "error_description": f"{client} is unknown"}
                self.send_response(status)
                self.end_headers()
                self.wfile.write(json.dumps(answer).encode())

            def log_message(self, *_: object) -> None:
                pass

        super().__init__(("127.0.0.1", 0), Handler)
        self.url = f"http://127.0.0.1:{self.server_port}/token"


class SlowLink(_Threaded, socketserver.ThreadingTCPServer):
    """A proxy on loopback. `bytes_per_second` limits what each client sends."""

    allow_reuse_address = daemon_threads = True

    def __init__(self, port: int, target_port: int) -> None:
        self.bytes_per_second = float("inf")
        link = self

        def copy(source: socket.socket, target: socket.socket, is_limited: bool) -> None:
            target.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            with contextlib.suppress(OSError):
                while data := source.recv(16_384):
                    time.sleep(len(data) / link.bytes_per_second if is_limited else 0)
                    target.sendall(data)
            with contextlib.suppress(OSError):
                target.shutdown(socket.SHUT_RDWR)

        class Handler(socketserver.BaseRequestHandler):
            def handle(self) -> None:
                with socket.create_connection(("127.0.0.1", target_port)) as target:
                    threading.Thread(target=copy, args=[target, self.request, False], daemon=True).start()
                    copy(self.request, target, True)

        super().__init__(("127.0.0.1", port), Handler)
