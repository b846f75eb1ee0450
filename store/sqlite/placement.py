"""Warns of a store in a place where SQLite cannot keep its users apart.

Those who use a database in WAL mode share memory and locks through files beside it. That needs one
machine, and one name for the database.
"""

import re
import subprocess
import sys
from functools import lru_cache
from pathlib import Path, PurePosixPath

from beamsketch.readers.files.local_files import open_local
from beamsketch.rows.errors import notice

_NETWORK_TYPES = re.compile(
    r"nfs\d?|cifs|smb\w*|afpfs|webdav|davfs|afs|ceph|coda|glusterfs|lustre|gpfs|beegfs|panfs|wekafs"
    r"|9p|drvfs|vboxsf|virtiofs"  # Folders that a virtual machine shares with its host.
)
# FUSE serves buckets and remote folders under countless names, so the local ones are listed.
_FUSE_TYPES = re.compile(r"(mac|osx)?fuse(fs)?(\..*)?")
_LOCAL_FUSE_TYPES = re.compile(r".*\.(fuse-overlayfs|bindfs|encfs|gocryptfs|mergerfs|ntfs-3g|shfs)")
_DRIVE_REMOTE = 4  # From Windows's GetDriveType.


def warn_of_unsafe_place(file: Path, name: str, *, is_writer: bool) -> None:
    """Gives a note for a store on a network file system, or one written under one of many names."""
    if kind := network_file_system(file):
        notice(
            f"{name} is on a network file system ({kind}), where a store can lose rows or be "
            "damaged if two machines use it at once or the connection breaks; keep it on a local "
            "disk, and copy it there when no job is running",
            f"network {name}",
        )
    if is_writer and file.stat().st_nlink > 1:
        notice(
            f"{name} has a hard link; use the store by one name only, since its latest rows are "
            "kept beside that name",
            f"links {name}",
        )


@lru_cache(maxsize=64)
def network_file_system(file: Path) -> str | None:
    """Returns the kind of network file system that a resolved path is on, if any."""
    if sys.platform == "win32":
        import ctypes

        is_remote = ctypes.windll.kernel32.GetDriveTypeW(file.anchor) == _DRIVE_REMOTE
        return "a network share" if is_remote or is_unc(str(file)) else None
    return network_type(PurePosixPath(file), _mounts())


def is_unc(path: str) -> bool:
    r"""Returns whether a Windows path names a share: \\host\share, or \\?\UNC\host\share."""
    return re.match(r"[\\/]{2}([?.][\\/]UNC[\\/]|(?![?.][\\/]))", path, re.IGNORECASE) is not None


def network_type(file: PurePosixPath, mounts: dict[str, str]) -> str | None:
    """Returns the type of the innermost mount that holds a file, unless that type is local."""
    kind = next((mounts[str(one)] for one in (file, *file.parents) if str(one) in mounts), "")
    is_remote_fuse = _FUSE_TYPES.fullmatch(kind) and not _LOCAL_FUSE_TYPES.fullmatch(kind)
    return kind if is_remote_fuse or _NETWORK_TYPES.fullmatch(kind) else None


def _mounts() -> dict[str, str]:
    """Returns the type of each mount point, or nothing if the system does not say."""
    try:
        if Path("/proc/self/mounts").exists():
            with open_local("/proc/self/mounts") as table:
                return parse_mount_table(table.read().decode(errors="surrogateescape"))
        listing = subprocess.run(["/sbin/mount"], capture_output=True, timeout=5, check=True)
        return parse_mount_listing(listing.stdout.decode(errors="surrogateescape"))
    except (OSError, subprocess.SubprocessError):
        return {}


def parse_mount_table(text: str) -> dict[str, str]:
    """Parses Linux's table of mounts, where a later line covers an earlier one."""
    rows = re.findall(r"^[^ \n]* ([^ \n]+) ([^ \n]+) ", text, re.MULTILINE)
    return {
        re.sub(r"\\([0-7]{3})", lambda octal: chr(int(octal[1], 8)), point): kind
        for point, kind in rows
    }


def parse_mount_listing(text: str) -> dict[str, str]:
    """Parses what `mount` prints on macOS and the BSDs."""
    return dict(re.findall(r"^.*? on (/.*?) (?:type |\()([\w.]+)[^(\n]*(?:\(.*)?\)$", text, re.M))
