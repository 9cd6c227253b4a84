"""A job removes or replaces only what it wrote itself: on a disk, and through Hadoop."""

import os
import shutil
import tempfile

import pytest
from foldwise.jobs import simulate

from foldwise import InputError
from foldwise.cluster.checkpoints import checkpoints_for
from foldwise.cluster.run import Run
from foldwise.files import markers, merging
from foldwise.labelling.labeller import LABELLER
from foldwise.parsing.grammar import GRAMMAR
from foldwise.rules.classifier import RULES
from foldwise.settings import RunSettings
from foldwise.translation.model.manifest import MODEL
from foldwise.translation.moses.exporting import EXPORT_MARKER
from foldwise.translation.versions.store import Store
from tests.samples import STORED
from tests.trees import read_tree, write_tree

MARKERS = {
    "model": MODEL.marker,
    "grammar": GRAMMAR.marker,
    "labeller": LABELLER.marker,
    "rules": RULES.marker,
    "corpus": markers.PREPARED_CORPUS,
}
ADDED = {"notes.txt": b"mine", ".git/refs/main": b"1", "table0/why.txt": b"2", "vectors.npy": b"3", "data/raw": b"4"}


@pytest.fixture
def run(spark):
    with Run(RunSettings(), spark) as current:
        yield current


@pytest.fixture(params=["local", "hadoop"])
def home(request, tmp_path):
    return str(tmp_path) if request.param == "local" else request.getfixturevalue("view")


@pytest.mark.parametrize("name", sorted(path.name for path in STORED.glob("*-*") if path.name[:-2] in MARKERS))
def test_folders_of_every_release_are_replaced_and_added_files_stay(run, tmp_path, name):
    write_tree(shutil.copytree(STORED / name, tmp_path / "out"), ADDED)
    with run.output(str(tmp_path / "out"), MARKERS[name[:-2]]) as folder:
        (folder / "fresh").write_text("new")
    assert read_tree(tmp_path / "out") == ADDED | {"fresh": b"new"}


def test_files_added_while_the_job_runs_stay_with_their_permissions(run, home, tmp_path):
    model = shutil.copytree(STORED / "model-1", tmp_path / "out")
    (model / "words.txt").chmod(0o600)
    model.chmod(0o750)
    with run.output(f"{home}/out", MODEL.marker) as folder:
        write_tree(folder, {"words.txt": b"new", "data/dev.json": b"[]"})
        write_tree(model, ADDED)
        (model / "notes.txt").chmod(0o640)
    assert read_tree(model) == ADDED | {"words.txt": b"new", "data/dev.json": b"[]"}
    assert [(model / name).stat().st_mode & 0o777 for name in (".", "words.txt", "notes.txt")] == [0o750, 0o600, 0o640]


def test_an_added_file_whose_name_is_needed_stops_the_replacement(run, home, tmp_path):
    before = read_tree(write_tree(shutil.copytree(STORED / "model-1", tmp_path / "out"), {"lm7.npy": b"mine"}))
    with pytest.raises(InputError, match=r"did not write .*lm7\.npy"), run.output(f"{home}/out", MODEL.marker) as new:
        (new / "lm7.npy").touch()
    assert read_tree(tmp_path / "out") == before


@pytest.mark.parametrize("marker", [*MARKERS.values(), EXPORT_MARKER, simulate.MARKER])
def test_a_file_that_is_only_named_like_a_marker_is_none(run, tmp_path, marker):
    files = {marker.name: b'{"format": "mine", "files": {}}', "word_marks.npy": b"", "productions.npy": b""}
    write_tree(tmp_path, files)
    with pytest.raises(InputError, match="left alone"), run.output(str(tmp_path), marker):
        pass
    assert read_tree(tmp_path) == files


def test_all_that_training_and_exporting_write_is_known_as_ours(job, toy_model, natural_model, tmp_path):
    assert markers.added_to(toy_model, MODEL.marker.written_in(toy_model)) == []
    job("convert", "--model", natural_model, "--to-moses", tmp_path, "--leave-out-unsupported")
    write_tree(tmp_path, {"lm9.arpa.gz": b"mine"})
    assert markers.added_to(tmp_path, EXPORT_MARKER.written_in(tmp_path)) == ["lm9.arpa.gz"]


def test_a_simulation_keeps_added_files(run, tmp_path):
    header = b"strategy\tseed\tlanguage\tround\tbleu\tbleu_low\tper_high\n"
    ours = {"curves.tsv": header, "curves.png": b"", "translations/random.seed1.language1.txt": b""}
    write_tree(tmp_path / "out", ours | {"translations/notes.txt": b"mine"})
    with run.output(str(tmp_path / "out"), simulate.MARKER):
        pass
    assert read_tree(tmp_path / "out") == {"translations/notes.txt": b"mine"}


@pytest.mark.parametrize(
    "name",
    [
        "model-2/manifest.json",
        "model-2/table0/../memory/text.npy",
        "link",
        "grammar-2/words.txt",
        "corpus-2/part-00000.parquet",
        "corrections-1/und_und.jsonl",
        "store-1/current",
        "store-1/versions/0001/lm0.npy",
    ],
)
def test_no_file_of_a_stored_folder_is_overwritten(run, home, tmp_path, name):
    folder = "model-2" if name == "link" else name.partition("/")[0]
    shutil.copytree(STORED / folder, tmp_path / folder)
    (tmp_path / "link").symlink_to(tmp_path / "model-2/words.txt")
    with pytest.raises(InputError, match="would destroy a file of the"):
        run.write_text(f"{home}/{name}", "status")
    assert read_tree(tmp_path / folder) == read_tree(STORED / folder)


def test_an_input_is_known_under_any_spelling(run, view, tmp_path):
    write_tree(tmp_path, {"a/in": b"text"})
    run.inputs([f"{view}/a/in"])
    for location in (f"{view}/a/../a/in", f"{view}/a//in", f"{tmp_path}/a/in"):
        with pytest.raises(InputError, match="would destroy the input"):
            run.write_text(location, "")


def test_a_replaced_file_keeps_its_permissions(run, home, tmp_path):
    write_tree(tmp_path, {"out": b"old"})
    (tmp_path / "out").chmod(0o640)
    run.write_text(f"{home}/out", "new")
    assert ((tmp_path / "out").read_text(), (tmp_path / "out").stat().st_mode & 0o777) == ("new", 0o640)


def test_a_status_file_may_lie_in_an_output_folder_but_is_no_output(run, tmp_path):
    status = str(tmp_path / "out/status.json")
    run.write_text(status, "running")
    with run.output(str(tmp_path / "out"), MODEL.marker) as folder:
        (folder / "fresh").touch()
    with pytest.raises(InputError, match="two outputs"), run.output(status):
        pass
    run.write_text(status, "done")
    assert read_tree(tmp_path / "out") == {"status.json": b"done", "fresh": b""}


def test_a_work_folder_loses_only_the_work(run, home, tmp_path):
    added = {"notes": b"1", "input/corpus.txt": b"2", "input/20240101": b"3", "parts/list": b"4"}
    write_tree(tmp_path / ".m.work", added | {"input/spool-0123abcd/0.chunk": b""})
    with checkpoints_for(run, f"{home}/m") as checkpoints:
        checkpoints.files("table", run.scratch(), lambda _: 1, int)
    assert read_tree(tmp_path / ".m.work") == added


def test_sweeps_spare_names_that_people_choose(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    mine = {"foldwise-run-20240101/results": b"1", ".out.20240101.tmp": b"2"}
    write_tree(tmp_path, mine | {"foldwise-run-abcd1234/.foldwise-scratch": b"", ".out.foldwise-0123abcd.tmp": b""})
    for path in tmp_path.iterdir():
        os.utime(path, (0, 0))
    with Run(RunSettings()) as run:
        run.write_text(str(tmp_path / "out"), "new")
    assert read_tree(tmp_path) == mine | {"out": b"new"}


def test_pruning_spares_what_people_put_in_a_store(run, home, tmp_path):
    versions = shutil.copytree(STORED / "store-1", tmp_path / "store") / "versions"
    for version in ("0002", "0003", "0005"):
        shutil.copytree(versions / "0001", versions / version)
    added = {"0002/notes.txt": b"1", "0004/thesis.txt": b"2", ".draft.tmp": b"3"}
    write_tree(versions, added)
    assert Store(run, f"{home}/store").retain(1) == ["0003"]
    assert added.items() <= read_tree(versions).items()
    with pytest.raises(InputError, match="a version of the store"):
        run.output(f"{home}/store/versions/0001", MODEL.marker).__enter__()


def test_files_go_into_a_folder_all_or_none(run, home, tmp_path, monkeypatch):
    before = {"a": b"old", "mine": b"1"}
    after = {"a": b"new", "b/c": b"new", "d": b"new"}
    write_tree(tmp_path / "out", before)
    move_over = merging._move_over

    def fail_at_the_last(source, target):
        if target.name == "d":
            raise OSError("the disk is full")
        move_over(source, target)

    with monkeypatch.context() as patched, pytest.raises(OSError, match="full"):
        patched.setattr(merging, "_move_over", fail_at_the_last)
        with run.output_files(f"{home}/out", list(after)) as folder:
            write_tree(folder, after)
    assert read_tree(tmp_path / "out") == before and not (tmp_path / "out/b").exists()
    with run.output_files(f"{home}/out", list(after)) as folder:
        write_tree(folder, after)
    assert read_tree(tmp_path / "out") == before | after
