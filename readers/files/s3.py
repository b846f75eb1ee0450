"""s3://, through boto3. Beam's own reader fetches 16 MiB after every seek."""

import os
import re
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from functools import cache
from http import HTTPStatus
from typing import IO, Any

import boto3
from boto3.exceptions import Boto3Error
from botocore import UNSIGNED
from botocore.config import Config
from botocore.exceptions import BotoCoreError, ClientError, HTTPClientError, IncompleteReadError
from urllib3.exceptions import HTTPError

from beamsketch.rows.parallel import REQUESTS_AT_ONCE, parallel_map

from .object_store import (
    Download,
    RangeStore,
    beam_option,
    bucket_and_key,
    object_changed,
    payer_option,
)
from .paths import Found

# The arguments of boto3's client, and Beam's options for them.
_OPTIONS = {
    "endpoint_url": "endpoint_url",
    "region_name": "region_name",
    "aws_access_key_id": "access_key_id",
    "aws_secret_access_key": "secret_access_key",
    "aws_session_token": "session_token",
    "verify": "verify",
}
_DELETED_AT_ONCE = 1000  # The service's limit.
_CHUNK_BYTES = 2**16  # At most so much of a broken response is fetched again.
_RETRY_PAUSES = (0, 0.1, 0.5, 2, 5)  # In seconds. They start over whenever bytes arrive.
_BROKEN_BODY = (IncompleteReadError, HTTPClientError, HTTPError)  # The last is for TLS.
_MAKING_A_CLIENT = threading.Lock()


@cache
def _client(settings: tuple[tuple[str, Any], ...], pays: bool, environment: tuple[Any, ...]) -> Any:
    """Returns a client, which without credentials can still read public buckets.

    The environment is an argument so that a change in it gives a new client.
    """
    session, arguments = boto3.Session(), dict(settings)
    config = Config(max_pool_connections=2 * REQUESTS_AT_ONCE)
    if "aws_access_key_id" not in arguments and session.get_credentials() is None:
        config = config.merge(Config(signature_version=UNSIGNED))
    client = session.client("s3", config=config, **arguments)
    if pays:
        client.meta.events.register("before-call.s3", _agree_to_pay)
    return client


def _agree_to_pay(params: dict[str, Any], **_: object) -> None:
    params["headers"]["x-amz-request-payer"] = "requester"


def _status(error: ClientError) -> int:
    return int(error.response.get("ResponseMetadata", {}).get("HTTPStatusCode", 0))


def _version_in(description: dict[str, Any]) -> str | None:
    """Returns an object's ETag without its quotes, which some servers leave out of listings."""
    return description.get("ETag", "").strip('"') or None


class S3(RangeStore):
    _client: Any = None

    def __init__(self) -> None:
        given = {
            argument: beam_option(f"s3_{option}") or beam_option(f"aws_{option}")
            for argument, option in _OPTIONS.items()
        }
        settings = {name: value for name, value in given.items() if value}
        settings["use_ssl"] = not beam_option("s3_disable_ssl")
        environment = tuple(pair for pair in os.environ.items() if pair[0].startswith("AWS_"))
        self._pays = (payer_option("s3_request_payer") or "").lower() in ("requester", "true")
        with _MAKING_A_CLIENT, self._as_os_errors():
            self._client = _client(tuple(settings.items()), self._pays, environment)

    @contextmanager
    def _as_os_errors(self) -> Iterator[None]:
        try:
            yield
        except ClientError as error:
            cause = error.response.get("Error", {}).get("Message") or str(error)
            if _status(error) == 403:
                raise PermissionError(cause + self._access_hint()) from error
            if _status(error) == 404:
                raise FileNotFoundError(cause) from error
            raise ConnectionError(cause) from error
        except (BotoCoreError, Boto3Error) as error:
            raise ConnectionError(str(error)) from error

    def _access_hint(self) -> str:
        """Returns the likely cause of a refusal, which S3 itself does not give."""
        if self._client and self._client.meta.config.signature_version is UNSIGNED:
            return "; no AWS credentials were found, so only public buckets can be read"
        if self._pays:
            return ""
        return "; if the bucket is requester-pays, set AWS_REQUEST_PAYER=requester"

    def list(self, prefix: str) -> Iterator[Found]:
        bucket, key = bucket_and_key(prefix)
        pages = self._client.get_paginator("list_objects_v2").paginate(Bucket=bucket, Prefix=key)
        with self._as_os_errors():
            for page in pages:
                for entry in page.get("Contents", ()):
                    url = f"s3://{bucket}/{entry['Key']}"
                    yield Found(url, entry["Size"], version=_version_in(entry))

    def find(self, url: str) -> Found | None:
        if not bucket_and_key(url)[1]:
            return None
        try:
            with self._as_os_errors():
                head = self._client.head_object(**_object_arguments(url))
        except FileNotFoundError:
            return None
        return Found(url, head["ContentLength"], version=_version_in(head))

    def read_range(self, url: str, start: int, end: int, version: str | None) -> Download:
        """Resumes a body that breaks off. boto3 retries only until the headers have come."""
        chunks, at, pauses = [], start, iter(_RETRY_PAUSES)
        while response := self._request_range(url, at, end, version):
            version = version or _version_in(response)
            if _version_in(response) not in (None, version):
                raise object_changed(url)
            if last := re.search(r"-(\d+)/", response.get("ContentRange", "")):
                end = int(last[1]) + 1
            else:
                end = at + response["ContentLength"]
            with self._as_os_errors(), closing(response["Body"]) as body, suppress(*_BROKEN_BODY):
                for chunk in body.iter_chunks(_CHUNK_BYTES):
                    chunks.append(chunk)
                    at, pauses = at + len(chunk), iter(_RETRY_PAUSES)
            if at >= end:
                return Download(b"".join(chunks), _version_in(response))
            if (pause := next(pauses, None)) is None:
                raise ConnectionError(f"the response keeps breaking off at byte {at:,}")
            time.sleep(pause)
        if chunks:  # The rest existed a moment ago, so the object must have shrunk.
            raise object_changed(url)
        return Download(b"", None)

    def _request_range(self, url: str, start: int, end: int, version: str | None) -> Any:
        """Returns the response with its body unread, or None if the object ends before `start`."""
        condition = {"IfMatch": f'"{version}"'} if version else {}
        with self._as_os_errors():
            try:
                return self._client.get_object(
                    **_object_arguments(url), Range=f"bytes={start}-{end - 1}", **condition
                )
            except ClientError as error:
                if _status(error) == HTTPStatus.PRECONDITION_FAILED:
                    raise object_changed(url) from None
                if _status(error) == HTTPStatus.REQUESTED_RANGE_NOT_SATISFIABLE:
                    return None
                raise

    def put(self, url: str, content: IO[bytes]) -> None:
        with self._as_os_errors():
            self._client.upload_fileobj(content, **_object_arguments(url))

    def copy(self, source: str, target: str) -> None:
        with self._as_os_errors():
            self._client.copy(_object_arguments(source), **_object_arguments(target))

    def delete(self, urls: Sequence[str]) -> None:
        def delete_from(start: int) -> None:
            some = [bucket_and_key(url) for url in urls[start : start + _DELETED_AT_ONCE]]
            objects = {"Objects": [{"Key": key} for _, key in some]}
            self._client.delete_objects(Bucket=some[0][0], Delete=objects)

        with self._as_os_errors():
            parallel_map(delete_from, range(0, len(urls), _DELETED_AT_ONCE))


def _object_arguments(url: str) -> dict[str, str]:
    bucket, key = bucket_and_key(url)
    return {"Bucket": bucket, "Key": key}
