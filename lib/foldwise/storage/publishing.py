"""Changing several files of a folder in one step, on storage that cannot rename a folder.

The writer uploads the new files to an *edition* within the folder. One conditional write of a small *commit* then
publishes them: from that moment, readers take the edition's files in place of the folder's own. At last the writer
copies them into place, and removes the commit and the edition. So a folder at rest is an ordinary one.

A writer may die at any point. The next one finishes what was committed, and removes what was not.
"""

import contextlib
import json
import secrets
from collections.abc import Callable, Collection, Iterator
from pathlib import Path
from typing import NamedTuple

from foldwise import __version__
from foldwise.errors import InputError, Unavailable
from foldwise.storage.base import Entry, Missing, StoragePath
from foldwise.storage.leases import Lease, busy, leased

STAGING = ".foldwise-publishing"  # within the folder. It holds the editions, and these two:
COMMIT = "commit.json"
LEASES = "leases"
FORMAT_VERSION = 1  # of a commit
READING_TRIES = 5


class Commit(NamedTuple):
    edition: str
    files: list[str]  # in the order in which they are put in place
    removed: list[str]


class PublishedFile(NamedTuple):
    uri: str  # where it can be read now
    entry: Entry


def _commit_of(folder: StoragePath) -> Commit | None:
    file = folder / STAGING / COMMIT
    try:
        record = json.loads(file.read_bytes())
        if record.pop("format_version") > FORMAT_VERSION:
            raise InputError(f"a newer Foldwise than {__version__} was writing {folder}. Upgrade Foldwise.")
        commit = Commit(**record)
        for name in [commit.edition, *commit.files, *commit.removed]:
            if {"", ".", ".."} & set(name.split("/")):
                raise TypeError(name)
    except Missing:
        return None
    except (json.JSONDecodeError, UnicodeError, KeyError, TypeError, AttributeError):
        raise InputError(f"{file} is damaged. Remove {folder / STAGING}, and write the folder again.") from None
    # A writer that had lost its lease may have committed an edition that its successor has removed.
    return commit if not commit.files or (folder / STAGING / commit.edition).exists() else None


def published_files(folder: StoragePath) -> dict[str, PublishedFile]:
    """Return a folder's files as a reader should see them, by their paths within it."""
    entries = dict(folder.walk())
    commit = _commit_of(folder) if any(name.startswith(f"{STAGING}/") for name in entries) else None
    places = {name: name for name in entries if not name.startswith(f"{STAGING}/")}
    if commit:
        edition = f"{STAGING}/{commit.edition}"
        entries |= {f"{edition}/{name}": entry for name, entry in (folder / edition).walk()}
        places = {name: name for name in places.keys() - commit.removed}
        places |= {name: f"{edition}/{name}" for name in commit.files}
    if not entries.keys() >= set(places.values()):  # the writer has finished meanwhile
        raise Missing.at(f"{folder}/{STAGING}")
    return {name: PublishedFile(f"{folder}/{place}", entries[place]) for name, place in sorted(places.items())}


def steady_files(folder: StoragePath) -> dict[str, PublishedFile]:
    """Do as `published_files`, and look again if a writer got in the way."""
    for _ in range(READING_TRIES):
        with contextlib.suppress(Missing):
            return published_files(folder)
    raise _keeps_changing(folder)


def _keeps_changing(folder: StoragePath) -> Unavailable:
    return Unavailable(f"{folder} kept changing while it was read. Run the command again.")


def download_folder(folder: StoragePath, target: Path, is_wanted: Callable[[str], bool] = lambda _: True) -> None:
    """Copy one whole version of a folder, although a writer may be replacing it."""
    fetched: dict[str, PublishedFile] = {}

    def fetch(named: tuple[str, PublishedFile]) -> None:
        name, file = named
        fetched[name] = file._replace(uri="")  # until it is whole
        folder.other(file.uri).download(target / name)
        fetched[name] = file

    target.mkdir(parents=True, exist_ok=True)
    for attempt in range(READING_TRIES + 1):
        files = {name: file for name, file in steady_files(folder).items() if is_wanted(name)}
        if files == fetched and attempt:
            return
        for name in fetched.keys() - files.keys():
            (target / name).unlink(missing_ok=True)
            del fetched[name]
        with contextlib.suppress(Missing):
            folder.for_each(fetch, [named for named in files.items() if fetched.get(named[0]) != named[1]])
    raise _keeps_changing(folder)


def _finish(folder: StoragePath, lease: Lease) -> None:
    """Put a committed edition in place, and remove all editions."""
    staging = folder / STAGING
    if staging.listing().keys() <= {LEASES}:
        return
    if commit := _commit_of(folder):
        edition = staging / commit.edition

        def put_in_place(name: str) -> None:
            (edition / name).copy_to(folder / name)

        lease.check()
        folder.for_each(put_in_place, commit.files[:-1])
        folder.for_each(put_in_place, commit.files[-1:])
        lease.check()
        folder.for_each(lambda name: (folder / name).remove(), commit.removed)
    lease.check()
    (staging / COMMIT).remove()
    for name in staging.listing().keys() - {LEASES}:
        (staging / name).remove()


@contextlib.contextmanager
def _writing(folder: StoragePath) -> Iterator[Lease]:
    staging = folder / STAGING
    with leased(staging / LEASES, folder) as lease:
        _finish(folder, lease)
        yield lease
    for emptied in (staging / LEASES, staging):
        emptied.rmdir()


def settle(folder: StoragePath) -> None:
    """Finish or clear away what a dead writer has left in a folder."""
    if (folder / STAGING).exists():
        with _writing(folder):
            pass


def publish(
    folder: StoragePath,
    fill: Callable[[StoragePath], None],
    superseded: Callable[[list[str]], Collection[str]] = lambda _: (),
    last: str | None = None,
) -> None:
    """Give a folder all the files that `fill` uploads, or none.

    `superseded` gets their names, and returns the files that are to go unless they are replaced. It may refuse, by
    raising an error. The file `last` is put in place last, for the sake of readers that know nothing of commits.
    """
    with _writing(folder) as lease:
        edition = folder / STAGING / f"edition-{secrets.token_hex(8)}"
        try:
            fill(edition)
            files = sorted((name for name, _ in edition.walk()), key=lambda name: name == last)
            commit = Commit(edition.name, files, sorted(set(superseded(files)).difference(files)))
            record = json.dumps({"format_version": FORMAT_VERSION, **commit._asdict()}).encode()
            lease.check()
            if not (folder / STAGING / COMMIT).write_if(record, None):
                raise busy(folder)
        except BaseException:
            with contextlib.suppress(Exception):  # the first error is the one to tell
                _finish(folder, lease)
            raise
        _finish(folder, lease)


def withdraw(folder: StoragePath) -> None:
    """Remove a folder, so that no reader finds a part of it."""
    publish(folder, lambda _: None, lambda _: published_files(folder))
    folder.rmdir()
