"""When tasks read the input and write the output, the result is that of one process."""

import gzip
import io
import json

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from foldwise import InputError
from foldwise.documents import stages
from foldwise.progress import lines_done
from foldwise.spreading.parts import Parts
from foldwise.storage.objects import ObjectPath
from tests.samples import sentence_pairs
from tests.trees import read_tree, write_tree

TEXTS = [source for source, _ in sentence_pairs(60, seed=9)]
TEXTS[7] = ""
LINES = "\r\n".join(TEXTS).encode()


def parquet_file():
    file = io.BytesIO()
    pq.write_table(pa.table({"id": range(len(TEXTS)), "text": TEXTS}), file, row_group_size=40)
    return file.getvalue()


TABLES = {
    "in.jsonl": "".join(f'{{"id": 1.10, "text": {json.dumps(text)}}}\n' for text in TEXTS).encode(),
    "in.parquet": parquet_file(),
}


def comparable(name, content):
    if name.endswith(".parquet"):
        return pq.read_table(pa.BufferReader(content)).to_pylist()
    return gzip.decompress(content) if name.endswith(".gz") else content


@pytest.fixture
def both_ways(job, bucket, tmp_path, monkeypatch):
    """Runs a job on a disk, and then in tasks on S3. `@` stands for the folder of the files."""

    def run(name, files, *flags):
        bucket.upload(write_tree(tmp_path, files), "x")
        here = job(name, *(str(flag).replace("@", str(tmp_path)) for flag in flags))
        monkeypatch.setattr(ObjectPath, "download", lambda *_: pytest.fail("the driver has fetched a file"))
        there = job(name, *(str(flag).replace("@", f"{bucket.uri}/x") for flag in flags), "--partitions", 3)
        for facts in (here, there):
            del facts["output"], facts["seconds"]
            facts["mean_score"] = round(facts.get("mean_score", 0), 6)
        assert there == here
        written = {key: comparable(key, content) for key, content in bucket.tree("x/").items()}
        if "review.tsv" in written:
            written["review.tsv"] = written["review.tsv"].replace(f"{bucket.uri}/x".encode(), bytes(tmp_path))
        assert written == {key: comparable(key, content) for key, content in read_tree(tmp_path).items()}
        return here

    return run


def test_text_with_lists_and_a_review(both_ways, toy_model):
    flags = ["--input", "@/in", "@/more", "--output", "@/out.gz", "--nbest", 2, "--nbest-output", "@/lists"]
    facts = both_ways(
        "translate", {"in": LINES, "more": b"le chat\n"}, "--model", toy_model, *flags, "--review", "@/review.tsv"
    )
    assert facts["lines"] == 61


@pytest.mark.parametrize("name", TABLES)
def test_a_table(both_ways, toy_model, name):
    flags = ["--input", f"@/{name}", "--column", "text", "--output", f"@/out-{name}"]
    assert both_ways("translate", {name: TABLES[name]}, "--model", toy_model, *flags)["lines"] == 59


def test_a_folder_of_documents(both_ways, toy_model):
    files = {"site/a.html": b"<p>le chat</p>", "site/b/c.txt": LINES, "site/logo.png": b"\x89PNG", "out/mine": b"1"}
    facts = both_ways("translate", files, "--model", toy_model, "--input", "@/site", "--output", "@/out")
    assert (facts["files"], facts["copied"]) == (2, 1)


@pytest.mark.parametrize("name", ["in", *TABLES])
def test_filtering(both_ways, name):
    files = {name: TABLES.get(name, LINES), "other": LINES.upper(), "wanted": b"le chat noir voit un chien\n"}
    flags = ["--column", "text"] if name in TABLES else ["--target", "@/other", "--target-output", "@/kept.gz"]
    flags += ["--input", f"@/{name}", "--against", "@/wanted", "--top", 9, "--output", f"@/out-{name}"]
    assert both_ways("filter", files, *flags, "--scores", "@/scores")["lines_kept"] == 9


def test_a_job_that_failed_makes_only_the_missing_parts(job, toy_model, tmp_path, monkeypatch, caplog):
    caplog.set_level("INFO", "foldwise")
    write_tree(tmp_path, {"in": LINES})
    flags = ["--model", toy_model, "--input", tmp_path / "in", "--output", tmp_path / "out", "--partitions", 4]
    with monkeypatch.context() as patched, pytest.raises(ZeroDivisionError):
        patched.setattr(Parts, "deliver", lambda *_: 1 / 0)
        job("translate", *flags)
    min(tmp_path.glob(".out.work/part-facts-*")).unlink()
    write_batch, calls = stages.write_batch, tmp_path / "calls"

    def counted(*arguments):
        with calls.open("a") as file:
            file.write("1")
        return write_batch(*arguments)

    monkeypatch.setattr(stages, "write_batch", counted)
    job("translate", *flags)
    assert calls.read_text() == "1" and "resuming: 3 of 4 parts" in caplog.text
    job("translate", *flags[:4], "--output", tmp_path / "whole")
    assert (tmp_path / "out").read_bytes() == (tmp_path / "whole").read_bytes()
    assert not (tmp_path / ".out.work").exists()


def test_a_fault_in_a_later_piece_is_named_by_its_line_in_the_file(job, bucket, toy_model):
    given = bucket.write("in.jsonl", TABLES["in.jsonl"] + b"broken\n")
    with pytest.raises(InputError, match=r"in\.jsonl, line 61: "):
        job(
            "translate",
            "--model",
            toy_model,
            "--input",
            given,
            "--column",
            "text",
            "--output",
            f"{given}.out",
            "--partitions",
            3,
        )
    assert bucket.names() == ["in.jsonl"]


def test_progress_has_the_time_left():
    assert lines_done(1000, 10_000, 100.0) == "1,000 of 10,000 lines done, about 01:30 left"
