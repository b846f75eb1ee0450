"""gs://, through Google's client. Beam's own reader fetches 16 MiB after every seek."""

import io
import os
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from typing import IO

import google.auth
from google.api_core import exceptions
from google.auth import impersonated_credentials
from google.auth.credentials import AnonymousCredentials
from google.auth.exceptions import DefaultCredentialsError, GoogleAuthError
from google.cloud.storage import Blob, Bucket, Client

from beamsketch.rows.parallel import parallel_map

from .object_store import (
    Download,
    RangeStore,
    beam_option,
    bucket_and_key,
    object_changed,
    payer_option,
)
from .paths import Found

_SCOPES = ["https://www.googleapis.com/auth/cloud-platform"]
_MAKING_A_CLIENT = threading.Lock()


@cache
def _client(emulator: str | None, endpoint: str | None, impersonated: str | None) -> Client:
    """Returns a client. With no credentials it can still read public buckets, as Beam's can."""
    credentials = AnonymousCredentials()
    try:
        if not emulator and not beam_option("no_auth"):
            credentials, _ = google.auth.default(_SCOPES)
    except DefaultCredentialsError:
        impersonated = None
    if impersonated:
        *delegates, target = impersonated.split(",")
        credentials = impersonated_credentials.Credentials(credentials, target, _SCOPES, delegates)
    return Client(None, credentials, client_options={"api_endpoint": endpoint or emulator})


@contextmanager
def _as_os_errors() -> Iterator[None]:
    try:
        yield
    except exceptions.NotFound:
        raise FileNotFoundError("there is no such bucket or file") from None
    except (exceptions.Forbidden, exceptions.Unauthorized, GoogleAuthError) as error:
        raise PermissionError(str(error)) from error
    except exceptions.GoogleAPIError as error:
        if "requester pays" in str(error).lower():
            raise PermissionError(
                "the bucket is requester-pays; set GOOGLE_CLOUD_QUOTA_PROJECT to a project to bill"
            ) from error
        raise ConnectionError(str(error)) from error


def _version_of(blob: Blob) -> str | None:
    return str(blob.generation) if blob.generation else None


class Gcs(RangeStore):
    def __init__(self) -> None:
        options = map(beam_option, ("gcs_endpoint", "impersonate_service_account"))
        with _MAKING_A_CLIENT:
            self._client = _client(os.environ.get("STORAGE_EMULATOR_HOST"), *options)

    def _bucket(self, name: str) -> Bucket:
        return self._client.bucket(name, user_project=payer_option("gcs_user_project"))

    def _blob(self, url: str) -> Blob:
        bucket, key = bucket_and_key(url)
        return self._bucket(bucket).blob(key)

    def list(self, prefix: str) -> Iterator[Found]:
        bucket, key = bucket_and_key(prefix)
        with _as_os_errors():
            for blob in self._client.list_blobs(self._bucket(bucket), prefix=key):
                yield Found(f"gs://{bucket}/{blob.name}", blob.size, version=_version_of(blob))

    def find(self, url: str) -> Found | None:
        if not bucket_and_key(url)[1]:
            return None
        blob = self._blob(url)
        try:
            with _as_os_errors():
                blob.reload()
        except FileNotFoundError:
            return None
        return Found(url, blob.size, version=_version_of(blob))

    def read_range(self, url: str, start: int, end: int, version: str | None) -> Download:
        """Downloads the bytes as stored, even if they are marked to be unzipped on their way.

        Google's client itself resumes a response that breaks off.
        """
        blob = self._blob(url)
        with _as_os_errors():
            try:
                data = blob.download_as_bytes(
                    start=start,
                    end=end - 1,
                    raw_download=True,
                    checksum=None,
                    if_generation_match=int(version) if version else None,
                )
            except exceptions.RequestRangeNotSatisfiable:
                return Download(b"", None)
            except exceptions.PreconditionFailed:
                raise object_changed(url) from None
        return Download(data, _version_of(blob))

    def put(self, url: str, content: IO[bytes]) -> None:
        size = content.seek(0, io.SEEK_END)
        with _as_os_errors():
            self._blob(url).upload_from_file(content, rewind=True, size=size)

    def copy(self, source: str, target: str) -> None:
        original, copy = self._blob(source), self._blob(target)
        with _as_os_errors():
            original.bucket.copy_blob(original, copy.bucket, copy.name)

    def delete(self, urls: Sequence[str]) -> None:
        with _as_os_errors():
            parallel_map(lambda url: self._blob(url).delete(), urls)
