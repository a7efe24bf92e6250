"""moto as a local S3 server."""

import secrets
import sys
from pathlib import Path
from typing import Any

from harness.server import Server


class S3(Server):
    """Objects live in memory and are lost at a restart: use `pause` and `resume` for an outage."""

    region = "us-east-1"

    def __init__(self, folder: Path) -> None:
        super().__init__(folder)
        self.endpoint = f"http://127.0.0.1:{self.port}"
        self.access_key_id = f"test{secrets.token_hex(8)}"
        self.secret_access_key = secrets.token_hex(20)
        self.environment = {
            "AWS_ACCESS_KEY_ID": self.access_key_id,
            "AWS_SECRET_ACCESS_KEY": self.secret_access_key,
            "AWS_EC2_METADATA_DISABLED": "true",
        }

    def arguments(self) -> list[str]:
        return [sys.executable, "-m", "moto.server", "--host", "127.0.0.1", "--port", str(self.port)]

    def client(self) -> Any:
        """A boto3 client with this server's keys and endpoint."""
        # Importing boto3 takes long, and few tests need it.
        import boto3
        from botocore.config import Config

        return boto3.client(
            "s3",
            endpoint_url=self.endpoint,
            aws_access_key_id=self.access_key_id,
            aws_secret_access_key=self.secret_access_key,
            region_name=self.region,
            config=Config(proxies={}, defaults_mode="legacy"),
        )

    def create_bucket(self, bucket: str) -> None:
        self.client().create_bucket(Bucket=bucket)

    def download(self, bucket: str, folder: Path) -> Path:
        """Copies every object into `folder`, where DuckDB can read it without an extension."""
        client = self.client()
        for page in client.get_paginator("list_objects_v2").paginate(Bucket=bucket):
            for item in page.get("Contents", []):
                file = folder / item["Key"]
                file.parent.mkdir(parents=True, exist_ok=True)
                file.write_bytes(client.get_object(Bucket=bucket, Key=item["Key"])["Body"].read())
        return folder
