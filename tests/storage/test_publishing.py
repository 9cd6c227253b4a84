"""Replacing a folder on an object store, through failures, kills and races."""

import contextlib
import itertools
import json
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from foldwise import InputError
from foldwise.cluster.run import Run
from foldwise.errors import Busy, Unavailable
from foldwise.settings import RunSettings
from foldwise.storage import leases
from foldwise.translation.model.manifest import MODEL
from foldwise.translation.versions.store import Store
from tests.buckets import refusal
from tests.trees import read_tree, write_tree

NOTES = {"notes.txt": b"mine"}


def version(label, *names):
    files = dict.fromkeys(names, label.encode())
    manifest = {"format": "foldwise-model", "files": dict.fromkeys(names, 0), "label": label}
    return files | {"manifest.json": json.dumps(manifest).encode()}


OLD, NEW, NEXT = version("old", "a.npy", "gone.npy"), version("new", "a.npy", "t/b.npy"), version("next", "a.npy")


@pytest.fixture(autouse=True)
def impatience(monkeypatch):
    monkeypatch.setattr(leases, "PATIENCE_SECONDS", 0)


def publish(location, files, before_publishing=lambda: None):
    with Run(RunSettings()) as run, run.output(location, MODEL.marker) as folder:
        write_tree(folder, files)
        before_publishing()


def read(location):
    with Run(RunSettings()) as run:
        return read_tree(run.fetch_one(location).path)


class Meddler:
    """Interferes with one request of those that it counts. To the store, a killed writer is one that says no more."""

    def __init__(self, how, at):
        self.how, self.at, self.count = how, at, 0

    def __call__(self, request, carry_out):
        is_change = request["REQUEST_METHOD"] not in ("GET", "HEAD")
        self.count += is_change or self.how == "refused"  # a read leaves the same state, whatever becomes of it
        if self.how == "killed" and self.count >= self.at:
            return refusal(403)
        if self.count != self.at or not (is_change or self.how == "refused"):
            return carry_out()
        if self.how == "answer lost":
            carry_out()
        return refusal(403 if self.how == "refused" else 500)


@pytest.mark.parametrize(
    "how", ["killed", *(pytest.param(how, marks=pytest.mark.slow) for how in ("refused", "answer lost"))]
)
def test_whichever_request_goes_wrong_a_reader_gets_one_whole_version(moto, bucket, how):
    seen = set()
    for at in itertools.count(1):
        bucket = moto.new_bucket()
        for name, content in (OLD | NOTES).items():
            bucket.write(f"m/{name}", content)
        moto.meddle = meddler = Meddler(how, at)
        succeeded = False
        with contextlib.suppress(InputError, Unavailable):
            publish(f"{bucket.uri}/m", NEW)
            succeeded = True
        moto.meddle = None
        found = read(f"{bucket.uri}/m")
        assert found == NEW | NOTES or (found == OLD | NOTES and not succeeded), at
        seen.add(found["a.npy"])
        if bucket.tree("m/") != found:
            publish(f"{bucket.uri}/m", NEXT)
            assert bucket.tree("m/") == NEXT | NOTES, at
        if meddler.count < at:
            break
    assert at > 10 and seen == ({b"new"} if how == "answer lost" else {b"old", b"new"})


def test_a_reader_whom_a_writer_overtakes_gets_one_whole_version(moto, bucket):
    for at in range(1, 12):
        publish(f"{bucket.uri}/m", OLD)
        requests = itertools.count(1)

        def overtake(_, carry_out, requests=requests, at=at):
            if next(requests) == at:
                publish(f"{bucket.uri}/m", NEW)
            return carry_out()

        moto.meddle = overtake
        assert read(f"{bucket.uri}/m") in (OLD, NEW), at
        moto.meddle = None


def test_of_eight_racing_writers_one_wins(bucket, monkeypatch):
    monkeypatch.setattr(leases, "PATIENCE_SECONDS", 30)
    monkeypatch.setattr(leases, "HEARTBEAT_SECONDS", 0.2)
    publish(f"{bucket.uri}/m", OLD)
    start = threading.Barrier(8)

    def race(number):
        files = version(str(number), "a.npy", f"{number}.npy")
        with contextlib.suppress(Busy):
            publish(f"{bucket.uri}/m", files, start.wait)
            return files

    with ThreadPoolExecutor(8) as pool:
        (winner,) = filter(None, pool.map(race, range(8)))
    assert bucket.tree("m/") == winner


def test_a_run_that_has_lost_its_lease_cannot_undo_its_successor(bucket):
    with Run(RunSettings()) as run:
        slow, successor = Store(run, f"{bucket.uri}/s"), Store(run, f"{bucket.uri}/s")
        with slow.writing():
            with successor.writing():
                successor.switch_to("0002")
            with pytest.raises(Busy):
                slow.switch_to("0001")
        assert slow.current() == "0002"


@pytest.mark.slow
def test_a_killed_pruning_leaves_no_half_of_a_version(moto, bucket):
    for at in range(1, 12):
        bucket = moto.new_bucket()
        with Run(RunSettings()) as run:
            store = Store(run, f"{bucket.uri}/s")
            with store.writing():
                for number in ("0001", "0002"):
                    publish(store.folder(number), OLD)
            moto.meddle = Meddler("killed", at)
            with contextlib.suppress(InputError):
                store.retain(1)
            moto.meddle = None
            assert all(read(store.folder(number)) == OLD for number in store.versions()), at
            with store.writing():
                store.retain(1)
        assert sorted(bucket.names("s/")) == ["s/store.json", *(f"s/versions/0002/{name}" for name in sorted(OLD))]


def test_other_peoples_files_are_never_replaced(bucket):
    bucket.write("thesis/chapter.txt", b"mine")
    with pytest.raises(InputError, match="left alone"):
        publish(f"{bucket.uri}/thesis", NEW)
    publish(f"{bucket.uri}/m", OLD)
    bucket.write("m/t/b.npy", b"mine")
    with pytest.raises(InputError, match=r"did not write .*b\.npy"):
        publish(f"{bucket.uri}/m", NEW)
    assert bucket.tree("m/") == OLD | {"t/b.npy": b"mine"}
