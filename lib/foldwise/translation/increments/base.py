"""The base of an increment: the model as it was before its recent pairs.

Each increment learns from all the recent pairs together, and merges their table into the base's. So a version keeps the
base's table in its data folder, under names that are not among those which translating needs and checks.
"""

from pathlib import Path

from foldwise.files.manifest import checksum, damaged
from foldwise.storage.paths import link_or_copy
from foldwise.translation.model.folder import System
from foldwise.translation.model.manifest import DATA, BaseEntry, DataFile

TABLE = "table0/"


def _kept_name(name: str) -> str:
    return f"{DATA}/base/{Path(name).stem}.bin"


def parts_of(system: System) -> list[DataFile]:
    return system.manifest.data.parts if system.manifest.data else []


def kept_base(system: System) -> BaseEntry | None:
    return system.manifest.data.base if system.manifest.data else None


def as_base(system: System, last_line: int) -> BaseEntry:
    """Describe a model that has no recent pairs."""
    manifest = system.manifest
    (table,) = manifest.tables
    return BaseEntry(
        parts=len(parts_of(system)),
        last_line=last_line,
        words=len(system.model.vocabulary),
        usable_pairs=manifest.counts["usable_pairs"],
        table=table,
        table_files={name: facts for name, facts in manifest.files.items() if name.startswith(TABLE)},
    )


def _table_file(system: System, name: str) -> Path:
    return system.folder / (_kept_name(name) if kept_base(system) else name)


def restore_table(system: System, base: BaseEntry, folder: Path) -> None:
    """Lay the base's table out in a folder, as a model has it."""
    for name, expected in base.table_files.items():
        path = _table_file(system, name)
        if not path.is_file() or checksum(path) != expected:
            raise damaged(system.name, f"{path.relative_to(system.folder)} is missing or changed")
        link_or_copy(path, folder / name)


def keep_table(system: System, base: BaseEntry, folder: Path) -> None:
    """Put the base's table into the data folder of the next version."""
    for name in base.table_files:
        link_or_copy(_table_file(system, name), folder / _kept_name(name))
