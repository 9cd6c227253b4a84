"""Putting a finished output in its place on shared storage: by renames where those are safe, and else by a commit."""

from collections.abc import Callable, Sequence
from typing import Any

from foldwise.errors import Busy
from foldwise.files import merging
from foldwise.files.markers import Marker
from foldwise.storage.base import StoragePath
from foldwise.storage.publishing import publish

Fill = Callable[[StoragePath], None]  # uploads the output to the path that it is given


def replace_folder(
    folder: StoragePath, fill: Fill, marker: Marker, first_seen: str | None, added_files: Callable[[], list[str]]
) -> None:
    """Replace what the marker shows to be ours, and keep the rest. `first_seen` is its tag as the job began."""
    if folder.renames_folders:

        def fill_and_keep(new: StoragePath) -> None:
            fill(new)
            merging.carry_over(folder, new, added_files())

        renaming: Any = folder
        renaming.replace_folder(fill_and_keep)
        return

    def superseded(names: list[str]) -> set[str]:
        if (folder / marker.name).tag() != first_seen:
            raise Busy(f"another run has written {folder} meanwhile, so this one has not. Run the command again.")
        present = {name for name, _ in folder.walk()}
        ours = marker.written_in(folder) or set()
        for name in names:
            if name in present and name not in ours:
                raise merging.name_is_needed(folder / name)
        return ours & present

    publish(folder, fill, superseded, last=marker.name)


def add_files(folder: StoragePath, fill: Fill, names: Sequence[str]) -> None:
    """Put some files into a folder, whose rest stays: all of them, or none."""
    if not folder.renames_folders:
        publish(folder, fill)
        return
    neighbour: Any = folder / "new" if folder.exists() else folder
    with neighbour.filled_beside(fill) as upload:
        merging.merge(upload, folder, names)
