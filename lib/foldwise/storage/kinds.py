"""Which kind of storage a location lies in."""

import importlib.util
from collections.abc import Callable

from foldwise.errors import InputError
from foldwise.settings import has_cluster
from foldwise.storage.base import StoragePath
from foldwise.storage.credentials import Access, s3_access
from foldwise.storage.disk import DiskPath
from foldwise.storage.paths import local_path

OBJECT_SCHEMES = {"s3", "gs", "az"}  # opened without Java. All other URIs are Hadoop's.


def scheme_of(location: str) -> str:
    return location.partition(":/")[0].lower() if ":/" in location else "file"


def is_object_store(location: str) -> bool:
    """Whether we open it ourselves. Without the library, a cluster's own connector may still know the scheme."""
    if scheme_of(location) not in OBJECT_SCHEMES:
        return False
    if all(map(importlib.util.find_spec, ("obstore", "botocore"))):
        return True
    if has_cluster():
        return False
    raise InputError(f"{location} needs a few more packages. Install them with `pip install '.[s3]'` in the clone.")


def access_to(location: str) -> Access:
    return s3_access() if scheme_of(location) == "s3" else Access()


def open_object(location: str, access: Access) -> StoragePath:
    from foldwise.storage.objects import ObjectPath

    return ObjectPath(access, location)


def _needs_spark(location: str) -> StoragePath:
    raise InputError(
        f"{location} is not on this machine, and only Spark can open it.\n"
        "Copy it here, or name it by an s3://, gs:// or az:// URI."
    )


def open_path(location: str, through_hadoop: Callable[[str], StoragePath] = _needs_spark) -> StoragePath:
    path = local_path(location)
    if path is not None:
        return DiskPath(path)
    return open_object(location, access_to(location)) if is_object_store(location) else through_hadoop(location)
