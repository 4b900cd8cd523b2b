"""S3 and Google Cloud Storage servers, as processes on loopback.

Import the fixtures that a test module needs: `s3_server` with `s3`, `gcs_server` with `gcs`. `s3`
and `gcs` give a new `Bucket`, and point this process and its children at the server. A process
that starts earlier, such as a worker, needs the server's `environment`.
"""

import os
import secrets
import socket
import sys
import threading
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import quote

import pytest
import requests

from tests.support.cluster import free_port, running, wait_until

SECRET_KEY = "not-a-real-secret-key"


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


@contextmanager
def _serving(module, *arguments):
    port = free_port()
    command = [sys.executable, "-m", module, *arguments, "-H", "127.0.0.1", "--port", str(port)]
    with running(command) as process:
        wait_until(lambda: process.poll() is not None or is_listening(port))
        assert process.poll() is None, f"{module} did not start."
        yield f"http://127.0.0.1:{port}"


@dataclass
class S3Server:
    endpoint: str
    scheme = "s3"

    @property
    def environment(self):
        """Leaves no credential chain or region lookup a reason to ask another machine."""
        return {
            "AWS_ENDPOINT_URL": self.endpoint,
            "AWS_ENDPOINT_URL_S3": self.endpoint,
            "AWS_ACCESS_KEY_ID": "testing",
            "AWS_SECRET_ACCESS_KEY": SECRET_KEY,
            "AWS_REGION": "us-east-1",
            "AWS_EC2_METADATA_DISABLED": "true",
            "AWS_CONFIG_FILE": os.devnull,
            "AWS_SHARED_CREDENTIALS_FILE": os.devnull,
            "NO_PROXY": "127.0.0.1",
        }

    @cached_property
    def client(self):
        import boto3

        session = boto3.Session("testing", SECRET_KEY, region_name="us-east-1")
        return session.client("s3", endpoint_url=self.endpoint)

    def create(self, bucket):
        self.client.create_bucket(Bucket=bucket)

    def put(self, bucket, key, data):
        self.client.put_object(Bucket=bucket, Key=key, Body=data)

    def get(self, bucket, key):
        return self.client.get_object(Bucket=bucket, Key=key)["Body"].read()

    def keys(self, bucket):
        pages = self.client.get_paginator("list_objects_v2").paginate(Bucket=bucket)
        return [item["Key"] for page in pages for item in page.get("Contents", ())]


@dataclass
class GcsServer:
    endpoint: str
    scheme = "gs"

    @property
    def environment(self):
        """With an emulator, access is anonymous and no credentials are looked for."""
        return {"STORAGE_EMULATOR_HOST": self.endpoint, "NO_PROXY": "127.0.0.1"}

    def _call(self, method, path, **options):
        answer = requests.request(method, f"{self.endpoint}/{path}", timeout=120, **options)
        answer.raise_for_status()
        return answer

    def create(self, bucket):
        self._call("POST", "storage/v1/b", json={"name": bucket})

    def put(self, bucket, key, data):
        path = f"upload/storage/v1/b/{bucket}/o?uploadType=media&name={quote(key, '')}"
        self._call("POST", path, data=data, headers={"Content-Type": "application/octet-stream"})

    def get(self, bucket, key):
        return self._call("GET", f"storage/v1/b/{bucket}/o/{quote(key, '')}?alt=media").content

    def keys(self, bucket):
        listing = self._call("GET", f"storage/v1/b/{bucket}/o").json()
        return [item["name"] for item in listing.get("items", ())]


class Bucket:
    """A new bucket, reached without any of the code under test."""

    def __init__(self, server):
        self.server, self.name = server, f"test-{secrets.token_hex(6)}"
        server.create(self.name)

    def url(self, key=""):
        return f"{self.server.scheme}://{self.name}/{key}"

    def put(self, key, data):
        self.server.put(self.name, key, data)
        return self.url(key)

    def get(self, key):
        return self.server.get(self.name, key)

    def keys(self):
        return sorted(self.server.keys(self.name))


def point_at(server, monkeypatch):
    """Replace whatever cloud settings the developer's shell has."""
    for name in list(os.environ):
        if name.startswith(("AWS_", "GOOGLE_", "CLOUD_STORAGE_")):
            monkeypatch.delenv(name)
    for name, value in server.environment.items():
        monkeypatch.setenv(name, value)


@contextmanager
def meddling(server, monkeypatch, meddle, receive=lambda stream, length: stream.read(length)):
    """Point at a proxy of the server. `meddle(request)` may answer in its place, and say so."""

    class Request(BaseHTTPRequestHandler):
        protocol_version = "HTTP/1.1"

        def answer(self, status, body=b"", headers=()):
            self.send_response_only(status)
            for name, value in {
                "Content-Length": len(body),
                "Connection": "close",
                **dict(headers),
            }.items():
                self.send_header(name, value)
            self.end_headers()
            self.wfile.write(body)
            return True

        def forward(self):
            url = server.endpoint + self.path
            return requests.request(self.command, url, headers=self.headers, data=self.body)

        def serve(self):
            self.body = receive(self.rfile, int(self.headers.get("Content-Length", 0)))
            if not meddle(self):
                answer = self.forward()
                self.answer(answer.status_code, answer.content, answer.headers)
            self.close_connection = True

        do_GET = do_HEAD = do_PUT = do_POST = do_DELETE = serve

    with ThreadingHTTPServer(("127.0.0.1", 0), Request) as proxy:
        threading.Thread(target=proxy.serve_forever, args=[0.01]).start()
        try:
            point_at(replace(server, endpoint=f"http://127.0.0.1:{proxy.server_port}"), monkeypatch)
            yield
        finally:
            proxy.shutdown()


@pytest.fixture(scope="session")
def s3_server():
    with _serving("moto.server") as endpoint:
        yield S3Server(endpoint)


@pytest.fixture(scope="session")
def gcs_server():
    with _serving("gcp_storage_emulator", "start", "--in-memory", "--quiet") as endpoint:
        yield GcsServer(endpoint)


@pytest.fixture
def s3(s3_server, monkeypatch):
    point_at(s3_server, monkeypatch)
    return Bucket(s3_server)


@pytest.fixture
def gcs(gcs_server, monkeypatch):
    point_at(gcs_server, monkeypatch)
    return Bucket(gcs_server)
