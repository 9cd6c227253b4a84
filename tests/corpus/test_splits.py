"""The executors' reading of splits, against the driver's reading of the same files from their start."""

import gzip
import json
import random

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from foldwise import InputError
from foldwise.cluster.run import Run
from foldwise.corpus import splits as reading
from foldwise.corpus.reading import CorpusFiles
from foldwise.corpus.settings import CorpusSettings
from foldwise.files import splits
from foldwise.settings import RunSettings


@pytest.fixture
def read(spark, view, monkeypatch):
    monkeypatch.setattr(splits, "SPLIT_BYTES", 700)

    def both(text=(), **names):
        settings = CorpusSettings(**{role: [f"{view}/{name}" for name in own] for role, own in names.items()})
        with Run(RunSettings(), spark) as run:
            files = CorpusFiles(run, settings, target_text=[f"{view}/{name}" for name in text])
            if not (found := files.remote.tables(files.reading)):
                return None
            rows = sorted(pa.concat_tables(found.records.collect()).to_pylist(), key=lambda r: (r["alone"], r["line"]))
            assert rows == pa.concat_tables([*files.pairs(), *files.target_lines()]).to_pylist()
            assert (found.origins, found.reading, found.pairs + found.alone) == (
                files.origins,
                files.reading,
                len(rows),
            )
            return rows

    return both


def lines(count, seed):
    rng = random.Random(seed)
    return [" ".join(rng.choices(["é", "猫", "word", ""], k=rng.choice([0, 1, 5, 9, 9, 600]))) for _ in range(count)]


def test_lines_are_paired_across_splits_and_files(read, tmp_path):
    (tmp_path / "a").write_bytes(("\ufeff" + "\r\n".join([*lines(39, 1), "last"])).encode())
    (tmp_path / "b.gz").write_bytes(gzip.compress("\n".join([*lines(30, 2), ""]).encode(), 0))
    (tmp_path / "c").write_text("\n".join([*lines(70, 3), ""]))
    (tmp_path / "d").write_text("\n".join([*lines(40, 4), ""]), "utf-16")
    (tmp_path / "e").write_text(("x" * 99 + "\n") * 30)  # each split begins exactly with a line
    assert len(read(source=["a", "b.gz"], target=["c"], text=["d", "e"])) == 140
    assert len(read(source=["a", "e"], target=["d", "b.gz"])) == 70
    assert read(source=["a", "e"], target=["b.gz", "d"]) is None


def test_tables_follow_the_languages_that_an_earlier_file_names(read, tmp_path):
    (tmp_path / "all").mkdir()
    (tmp_path / "all/0.tsv").write_text("source\ttarget\none\tun\n")
    pq.write_table(pa.table({"en": lines(90, 1), "fr": lines(90, 2)}), tmp_path / "all/1.parquet", row_group_size=7)
    (tmp_path / "all/2.jsonl").write_text(json.dumps({"fr": "deux", "en": "two"}))
    rows = read(corpus=["all"])
    assert len(rows) == 92 and rows[-1]["source"] == "two"


def test_a_fault_deep_in_a_file_is_named_by_its_line(job, view, tmp_path, monkeypatch):
    monkeypatch.setattr(splits, "SPLIT_BYTES", 40_000)
    (tmp_path / "a").write_bytes("déjà vu\n".encode() * 9000 + b"\xff\n")
    with pytest.raises(InputError, match="a, line 9,001: these bytes are not valid"):
        job("prepare", "--source", f"{view}/a", "--target", f"{view}/a", "--output", tmp_path / "out")


def test_the_two_sides_meet_in_runs_of_lines(spark):
    def side(number, low, high):
        return number, reading.records_table(
            line=range(low, high), source="", target=[f"{number}:{i}" for i in range(low, high)]
        )

    size = 2 * reading.LINES_AT_ONCE + 9
    pieces = [side(1, 7, size), side(0, 60_000, size), side(0, 1, 60_000), side(1, 1, 7)]
    table = pa.concat_tables(reading._paired(spark.parallelize(pieces, 2), size - 1).collect())
    assert [table[name].to_pylist() for name in ("source", "target")] == [
        [f"{n}:{i}" for i in range(1, size)] for n in (0, 1)
    ]
