"""Unpacks compression and archives, which are detected by content and not by name."""

import re
import tarfile
import zipfile
from collections.abc import Iterable, Iterator
from dataclasses import replace

from beamsketch.rows.errors import DataError

from .content import DECOMPRESSORS, File, TarMember
from .paths import is_hidden
from .table_layouts import LAYOUTS

_MAX_LAYERS = 4
_OLD_OFFICE_MAGIC = b"\xd0\xcf\x11\xe0"  # As an .xls file starts.
_ZIP_MAGICS = (b"PK\x03\x04", b"PK\x05\x06")  # The second is that of an empty archive.
_ZIP_ENCRYPTED = 1  # A bit of a member's flags.
_TAR_MAGIC, _TAR_MAGIC_AT = b"ustar", 257
_SPREADSHEET = "is a spreadsheet; export the sheet as CSV, and read that"


def unpack(file: File) -> Iterator[tuple[File, bytes]]:
    """Yields the file, or each member if it is an archive, with the first bytes of its content."""
    content, sample = decompressed(file)
    if sample.startswith(_OLD_OFFICE_MAGIC):
        raise DataError(f"{file.name} {_SPREADSHEET}")
    is_zip = sample.startswith(_ZIP_MAGICS)
    if (is_zip and not content.is_raw) or (is_tar(sample) and content.is_in_an_archive):
        raise DataError(f"{file.name} is an archive or a spreadsheet inside an archive; unpack it")
    if is_zip or is_tar(sample):
        for member in _in_zip(content) if is_zip else _in_tar(content):
            yield from unpack(member)
    else:
        yield content, sample


def decompressed(file: File) -> tuple[File, bytes]:
    """Detects a file's layers of compression, and returns it with the first bytes under them."""
    sample = file.sample()
    for magic in DECOMPRESSORS:
        if re.match(magic, sample) and len(file.layers) < _MAX_LAYERS:
            return decompressed(replace(file, layers=(*file.layers, magic)))
    return file, sample


def is_tar(sample: bytes) -> bool:
    """Tells whether bytes start a tar archive. Text could have its magic, but no zeros before."""
    return sample.startswith(_TAR_MAGIC, _TAR_MAGIC_AT) and b"\0" in sample[:_TAR_MAGIC_AT]


def _in_zip(file: File) -> Iterator[File]:
    with file.open() as stream, zipfile.ZipFile(stream) as archive:
        members = archive.infolist()
    if any(member.filename.startswith(("xl/workbook.", "META-INF/manifest")) for member in members):
        raise DataError(f"{file.name} {_SPREADSHEET}")
    _check_holds_no_table(file, (member.filename for member in members))
    for at, member in enumerate(members):
        if member.flag_bits & _ZIP_ENCRYPTED:
            raise DataError(f"{file.name} is encrypted; unpack it")
        if not member.is_dir() and not is_hidden(member.filename.removeprefix("./")):
            name = f"{file.name}/{member.filename}"
            yield replace(file, name=name, size=member.compress_size, member=at)


def _in_tar(file: File) -> Iterator[File]:
    """Yields a tar archive's files.

    A hard link has the content of its target. Of two members with one name, the later wins.
    """
    mode = "r:" if file.is_raw else "r|"
    with file.open() as stream, tarfile.open(fileobj=stream, mode=mode) as archive:  # type: ignore[call-overload]
        members: dict[str, tarfile.TarInfo] = {member.name: member for member in archive}
        if archive.fileobj.tell() < archive.offset + tarfile.BLOCKSIZE:  # It has no end marker.
            raise EOFError
    _check_holds_no_table(file, members)
    for name, member in members.items():
        if is_hidden(name.removeprefix("./")) or not (member.isfile() or member.islnk()):
            continue
        stored = members.get(member.linkname) if member.islnk() else member
        if stored is None or stored.issparse():
            raise DataError(f"{name} in {file.name} is a sparse file or a broken link; unpack it")
        layers = (*file.layers, TarMember(stored.offset_data, stored.size))
        yield replace(
            file, name=f"{file.name}/{name.removeprefix('./')}", size=stored.size, layers=layers
        )


def _check_holds_no_table(file: File, names: Iterable[str]) -> None:
    """Refuses an archive that holds a table such as Delta's, which also keeps deleted rows."""
    for name in names:
        for layout in LAYOUTS:
            if layout.is_shown_by(name):
                raise DataError(
                    f"{file.name} holds a table in {layout.name}'s format; unpack it first"
                )
