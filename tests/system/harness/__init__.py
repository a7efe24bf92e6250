"""Real brokers and the real binary on free loopback ports, for the system tests and the benchmarks.

`scripts/setup.sh` gets the programs that are started here.
"""

from harness.archive import Archive
from harness.certificates import Authority
from harness.kafka import Kafka, Record
from harness.mosquitto import Mosquitto, MqttClient
from harness.receiver import Receiver
from harness.s3 import S3
from harness.server import Server, free_port, wait_until
from harness.wearline import Response, Wearline, binary, command

__all__ = [
    "S3",
    "Archive",
    "Authority",
    "Kafka",
    "Mosquitto",
    "MqttClient",
    "Receiver",
    "Record",
    "Response",
    "Server",
    "Wearline",
    "binary",
    "command",
    "free_port",
    "wait_until",
]
