"""Opening the newest version of a model or a store, on a disk or an object store, without Spark."""

from typing import NamedTuple

from foldwise.files.manifest import MANIFEST
from foldwise.storage.copies import local_copy
from foldwise.storage.kinds import open_path
from foldwise.storage.paths import local_path
from foldwise.storage.publishing import STAGING, steady_files
from foldwise.translation.model.folder import open_model
from foldwise.translation.model.manifest import DATA
from foldwise.translation.model.model import Model
from foldwise.translation.versions.pointer import VERSIONS, current_version


class Version(NamedTuple):
    """It differs from an earlier one whenever the model does."""

    folder: str
    number: str | None  # in a store
    tag: str | None  # of its manifest

    def open(self, name: str) -> Model:
        with local_copy(self.folder, lambda file: not file.startswith(f"{DATA}/")) as folder:
            return open_model(folder, name)


def newest_version(location: str) -> Version:
    folder = open_path(location)
    number = current_version(folder, location)
    if number:
        folder = folder / VERSIONS / number
    manifest = folder / MANIFEST
    if not local_path(location) and (folder / STAGING).exists():
        published = steady_files(folder).get(MANIFEST)
        return Version(folder.uri, number, published.entry.tag if published else None)
    return Version(folder.uri, number, manifest.tag())
