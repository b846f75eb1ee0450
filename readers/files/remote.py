"""Chooses the object store for a URL. Its client is imported only then."""

from beamsketch.rows.errors import UsageError

from .object_store import ObjectStore


def store_for(url: str) -> ObjectStore:
    scheme = url.partition("://")[0].lower()
    try:
        if scheme == "s3":
            from .s3 import S3

            return S3()
        if scheme == "gs":
            from .gcs import Gcs

            return Gcs()
    except ImportError:
        extra = "s3" if scheme == "s3" else "gcs"
        raise UsageError(f"{scheme}:// needs beamsketch with its [{extra}] extra") from None
    from .beam_file_systems import BeamFileSystems

    return BeamFileSystems(url)
