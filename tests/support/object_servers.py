"""S3 and GCS servers on loopback, with dummy credentials."""

import socket
import subprocess
import sys
import time
import uuid
from contextlib import contextmanager

import boto3
from google.auth.credentials import AnonymousCredentials
from google.cloud import storage

_COMMANDS = {
    "s3": "-m moto.server --host 127.0.0.1 --port {}",
    "gs": "-m gcp_storage_emulator start --host 127.0.0.1 --port {} --in-memory",
}


@contextmanager
def serving(scheme):
    """Yields the environment in which clients find the server."""
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    command = [sys.executable, *_COMMANDS[scheme].format(port).split()]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as server:
        try:
            _wait_for(server, port)
            yield {
                "AWS_ENDPOINT_URL": f"http://127.0.0.1:{port}",
                "STORAGE_EMULATOR_HOST": f"http://127.0.0.1:{port}",
                "AWS_ACCESS_KEY_ID": "dummy",
                "AWS_SECRET_ACCESS_KEY": "dummy",
                "AWS_DEFAULT_REGION": "us-east-1",
            }
        finally:
            server.kill()


def _wait_for(server, port):
    while server.poll() is None:
        with socket.socket() as client:
            if client.connect_ex(("127.0.0.1", port)) == 0:
                return
        time.sleep(0.05)
    raise RuntimeError(f"{server.args} did not start")


class Bucket:
    """A new bucket, reached through the service's own client."""

    def __init__(self, scheme):
        self.name = f"b{uuid.uuid4().hex[:12]}"
        self.url = f"{scheme}://{self.name}"
        self._s3 = boto3.Session().client("s3") if scheme == "s3" else None
        if self._s3:
            self._s3.create_bucket(Bucket=self.name)
        else:
            self._gcs = storage.Client("test", AnonymousCredentials()).create_bucket(self.name)

    def put(self, key, data):
        if self._s3:
            self._s3.put_object(Bucket=self.name, Key=key, Body=data)
        else:
            self._gcs.blob(key).upload_from_string(data)

    def put_folder(self, folder):
        for path in folder.rglob("*"):
            if path.is_file():
                self.put(str(path), path.read_bytes())

    def get(self, key):
        if self._s3:
            return self._s3.get_object(Bucket=self.name, Key=key)["Body"].read()
        return self._gcs.blob(key).download_as_bytes()

    def version(self, key):
        if self._s3:
            return self._s3.head_object(Bucket=self.name, Key=key)["ETag"]
        return self._gcs.get_blob(key).generation

    def names(self):
        if self._s3:
            listed = self._s3.list_objects_v2(Bucket=self.name).get("Contents", ())
            return sorted(entry["Key"] for entry in listed)
        return sorted(blob.name for blob in self._gcs.list_blobs())
