"""S3 servers on loopback, and their buckets as AWS's own client sees them."""

import contextlib
import itertools
import logging
import os
import threading

import boto3
from botocore.config import Config
from moto.server import create_backend_app
from werkzeug.serving import make_server
from werkzeug.wrappers import Response

from tests.clusters import free_port
from tests.processes import Started, wait_until

KEY, SECRET = "test-key", "test-secret"
_numbers = itertools.count()


def variables_for(url):
    return {
        "AWS_ENDPOINT_URL": url,
        "AWS_ACCESS_KEY_ID": KEY,
        "AWS_SECRET_ACCESS_KEY": SECRET,
        "AWS_REGION": "us-east-1",
        "AWS_EC2_METADATA_DISABLED": "true",
        "NO_PROXY": "127.0.0.1,localhost",
        "no_proxy": "127.0.0.1,localhost",
    }


class Bucket:
    def __init__(self, url):
        config = Config(proxies={}, retries={"max_attempts": 0}, request_checksum_calculation="when_required")
        self.client = boto3.client(
            "s3", "us-east-1", endpoint_url=url, aws_access_key_id=KEY, aws_secret_access_key=SECRET, config=config
        )
        self.name = f"bucket-{next(_numbers)}"
        self.uri = f"s3://{self.name}"
        self.client.create_bucket(Bucket=self.name)

    def names(self, prefix=""):
        pages = self.client.get_paginator("list_objects_v2").paginate(Bucket=self.name, Prefix=prefix)
        return [entry["Key"] for page in pages for entry in page.get("Contents", [])]

    def read(self, key):
        return self.client.get_object(Bucket=self.name, Key=key)["Body"].read()

    def tree(self, prefix=""):
        return {key.removeprefix(prefix): self.read(key) for key in self.names(prefix)}

    def write(self, key, content):
        self.client.put_object(Bucket=self.name, Key=key, Body=content)
        return f"{self.uri}/{key}"

    def upload(self, folder, prefix):
        for path in folder.rglob("*"):
            if path.is_file():
                self.write(f"{prefix}/{path.relative_to(folder)}", path.read_bytes())
        return f"{self.uri}/{prefix}"


def refusal(status):
    return Response("<Error><Code>Injected</Code><Message>Injected failure</Message></Error>", status)


class Moto:
    """`meddle` gets each request's environment and a function that carries it out, and returns the answer."""

    meddle = None

    def __init__(self):
        logging.getLogger("werkzeug").setLevel(logging.ERROR)
        self._app = create_backend_app("s3")
        self._one_at_a_time = threading.Lock()  # moto checks a condition and writes in two steps
        self._server = make_server("127.0.0.1", 0, self._answer, threaded=True)
        self.url = f"http://127.0.0.1:{self._server.server_port}"

    def _answer(self, request, start_response):
        def carry_out():
            with self._one_at_a_time:
                return Response.from_app(self._app, request, buffered=True)

        return (self.meddle(request, carry_out) if self.meddle else carry_out())(request, start_response)

    def new_bucket(self):
        return Bucket(self.url)

    def __enter__(self):
        threading.Thread(target=self._server.serve_forever, daemon=True).start()
        return self

    def __exit__(self, *_):
        self._server.shutdown()


@contextlib.contextmanager
def running_minio(program, home):
    """Yields the server's URL."""
    address = f"127.0.0.1:{free_port()}"
    settings = {"MINIO_ROOT_USER": KEY, "MINIO_ROOT_PASSWORD": SECRET}
    settings |= dict.fromkeys(["MINIO_UPDATE", "MINIO_BROWSER", "MINIO_CALLHOME_ENABLE"], "off")
    command = [program, "server", home / "data", "--address", address]
    with Started(home / "minio.log", *command, env=os.environ | settings) as server:
        wait_until(lambda: "API:" in server.said or server.process.poll() is not None)
        assert server.process.poll() is None, server.said
        yield f"http://{address}"
