"""Recognizes file formats that are not supported, so that the error can say what a file is."""

import re

from beamsketch.rows.errors import DataError

_EXPORT, _UNPACK, _NO_DATA = "export it as CSV or Parquet", "unpack it first", "it has no rows"
_KINDS = {
    rb"SQLite format 3\0": ("a SQLite database", "export a table of it as CSV"),
    rb"(?s).{8}DUCK[\0-\xff]\0\0": ("a DuckDB database", "export a table of it as Parquet"),
    rb"\0\x01\0\0Standard (Jet|ACE)": ("an Access database", _EXPORT),
    rb"PGDMP[\0-\x08]": ("a PostgreSQL dump", "restore it, and export a table as CSV"),
    rb"\x89HDF\r\n": ("an HDF5 file", _EXPORT),
    rb"CDF[\x01\x02\x05]": ("a NetCDF file", _EXPORT),
    rb"\x93NUMPY": ("a numpy array", _EXPORT),
    rb"\x80[\x02-\x05](\x95|[\]}(c])": ("a Python pickle", _EXPORT),
    rb"FEA1[\0-\x08]": ("a file in Feather's first version", "save it as Feather 2 or Parquet"),
    rb"RD[XA][23]\n|X\n\0\0\0[\x02\x03]": ("an R data file", _EXPORT),
    rb"<stata_dta>": ("a Stata file", _EXPORT),
    rb"\$FL[23]@": ("an SPSS file", _EXPORT),
    rb"\0{12}\xc2\xea\x81\x60|HEADER RECORD\*{7}": ("a SAS file", _EXPORT),
    rb"MATLAB \d\.\d MAT": ("a MATLAB file", _EXPORT),
    rb"SEQ[\x04-\x06]|RCF\x01": ("a Hadoop sequence file", _EXPORT),
    rb"\xd4\xc3\xb2\xa1|\xa1\xb2\xc3\xd4|\n\r\r\n.\0": ("a packet capture", "run Zeek on it"),
    rb"LPKSHHRH": ("a systemd journal", "export it with journalctl -o json"),
    rb"ElfFile\0": ("a Windows event log", _EXPORT),
    rb"7z\xbc\xaf\x27\x1c": ("a 7-Zip archive", _UNPACK),
    rb"Rar!\x1a\x07": ("a RAR archive", _UNPACK),
    rb"\xff\x06\0\0sNaPpY|\x82SNAPPY\0": ("compressed with Snappy", _UNPACK),
    rb"\x89LZO\0": ("compressed with LZO", _UNPACK),
    rb"\x1f\x9d": ("compressed with compress (.Z)", _UNPACK),
    rb"\x02\x21\x4c\x18": ("compressed with lz4's legacy format", _UNPACK),
    rb"%PDF-\d": ("a PDF document", _NO_DATA),
    rb"\x89PNG\r\n": ("a PNG image", _NO_DATA),
    rb"\xff\xd8\xff": ("a JPEG image", _NO_DATA),
    rb"GIF8[79]a": ("a GIF image", _NO_DATA),
    rb"\x7fELF": ("a program", _NO_DATA),
}


def reject_unsupported_format(name: str, start: bytes) -> None:
    for magic, (kind, advice) in _KINDS.items():
        if re.match(magic, start):
            raise DataError(f"{name} is {kind}; {advice}")
