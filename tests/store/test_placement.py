"""A store on a network file system gets a note."""

from pathlib import PurePosixPath

import pytest

from beamsketch.store.sqlite import placement

LINUX = r"""/dev/vda / ext4 rw,relatime 0 0
systemd-1 /home autofs rw 0 0
files:/home /home nfs4 rw,vers=4.2 0 0
/dev/vdb /home/scratch xfs rw 0 0
//files/team /mnt/our\040team cifs rw 0 0
bucket /mnt/gcs fuse.gcsfuse rw 0 0
mountpoint-s3 /mnt/s3 fuse rw 0 0
/dev/sdc1 /mnt/usb fuseblk rw 0 0
fuse-overlayfs /box fuse.fuse-overlayfs rw 0 0
"""
MACOS = """/dev/disk3s1s1 on / (apfs, sealed, local, read-only, journaled)
//ann@files/team on /Volumes/our team (smbfs, nodev, nosuid, mounted by ann)
s3fs on /Users/ann/bucket (macfuse, nodev, nosuid, synchronous)
files:/data on /data type nfs (v3, udp)
"""


@pytest.mark.parametrize(
    ("folder", "kind"),
    {
        "/var": None,
        "/home/ann": "nfs4",
        "/homework": None,
        "/home/scratch/a": None,
        "/mnt/our team": "cifs",
        "/mnt/gcs": "fuse.gcsfuse",
        "/mnt/s3": "fuse",
        "/mnt/usb": None,
        "/box": None,
        "/Volumes/our team": "smbfs",
        "/Users/ann/bucket": "macfuse",
        "/data": "nfs",
    }.items(),
)
def test_the_innermost_mount_decides(folder, kind):
    mounts = placement.parse_mount_table(LINUX) | placement.parse_mount_listing(MACOS)
    assert placement.network_type(PurePosixPath(folder, "s.db"), mounts) == kind


def test_unc_paths():
    shares = [r"\\files\team\s.db", "//files/team/s.db", r"\\?\UNC\files\team\s.db"]
    local = [r"C:\s.db", r"\\?\C:\s.db", r"\\.\C:\s.db"]
    assert list(filter(placement.is_unc, shares + local)) == shares


def test_writers_and_readers_get_one_note_and_go_on(cli, write, tmp_path, monkeypatch):
    assert "network" not in cli(f"top {write('a.txt', 'a')} --store local.db").err
    monkeypatch.setattr(placement, "_mounts", lambda: {str(tmp_path.resolve()): "nfs4"})
    for line in ("top a.txt --store s.db", "query s.db"):
        result = cli(line)
        assert result.items == {"a": 1}
        assert result.err.count("s.db is on a network file system (nfs4)") == 1
