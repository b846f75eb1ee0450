"""A Beam file system for `mounted://` URLs, which only Beam can open, over local files."""

from apache_beam.io.filesystem import FileMetadata
from apache_beam.io.localfilesystem import LocalFileSystem

_SCHEME = "mounted://host"


def url(path):
    return f"{_SCHEME}{path}"


def _local(value):
    if isinstance(value, list):
        return list(map(_local, value))
    return value.removeprefix(_SCHEME) if isinstance(value, str) else value


def _passed_on(name):
    def method(self, *arguments, **options):
        return getattr(LocalFileSystem(None), name)(*map(_local, arguments), **options)

    return method


class MountedFileSystem(LocalFileSystem):
    @classmethod
    def scheme(cls):
        return "mounted"

    def split(self, path):
        return path.rpartition("/")[::2]

    def match(self, patterns, limits=None):
        results = _passed_on("match")(self, patterns, limits)
        for result in results:
            found = result.metadata_list
            result.metadata_list = [FileMetadata(url(one.path), one.size_in_bytes) for one in found]
        return results


for _name in ("mkdirs", "create", "open", "copy", "rename", "exists", "size", "delete", "checksum"):
    setattr(MountedFileSystem, _name, _passed_on(_name))
