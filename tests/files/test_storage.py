import pytest

from foldwise import InputError
from foldwise.cluster.run import Run
from foldwise.settings import RunSettings
from foldwise.storage import paths


@pytest.fixture
def run():
    with Run(RunSettings()) as current:
        yield current


def test_a_failed_output_leaves_the_old_one_and_nothing_else(run, tmp_path):
    (tmp_path / "out").write_text("old")
    with pytest.raises(RuntimeError), run.output(str(tmp_path / "out")) as path:
        path.write_text("half")
        raise RuntimeError
    assert [(file.name, file.read_text()) for file in tmp_path.iterdir()] == [("out", "old")]


@pytest.mark.parametrize("can_swap", [True, False])
def test_a_folder_replaces_an_earlier_one_whole(run, tmp_path, monkeypatch, can_swap):
    if not can_swap:
        monkeypatch.setattr(paths, "_swap", lambda *_: False)
    for name in ("first", "second"):
        with run.output(str(tmp_path / "model"), "marker") as folder:
            (folder / "marker").touch()
            (folder / name).touch()
    assert sorted(path.name for path in tmp_path.rglob("*")) == ["marker", "model", "second"]


def test_a_folder_of_other_files_is_never_replaced(run, tmp_path):
    (tmp_path / "thesis.txt").write_text("mine")
    with pytest.raises(InputError, match="left alone"), run.output(str(tmp_path), "marker"):
        pass
    assert (tmp_path / "thesis.txt").read_text() == "mine"


@pytest.mark.parametrize("opened_first", [False, True])
@pytest.mark.parametrize(("output", "marker"), [("model/batch", None), ("link", None), ("model", "marker")])
def test_no_output_replaces_an_input(run, tmp_path, output, marker, opened_first):
    (tmp_path / "model").mkdir()
    (tmp_path / "model/marker").touch()
    (tmp_path / "model/batch").write_text("paid for")
    (tmp_path / "link").symlink_to(tmp_path / "model/batch")
    with pytest.raises(InputError, match=r"would destroy the input .*model/batch"):
        run.inputs([] if opened_first else [f"{tmp_path}/model/b*"])
        with run.output((tmp_path / output).as_uri(), marker):
            run.inputs([f"{tmp_path}/model/b*"] if opened_first else [])
    run.write_text(str(tmp_path / "model/batch2"), "a longer name is another file")
    assert (tmp_path / "model/batch").read_text() == "paid for"


@pytest.mark.parametrize("step", [1, -1])
def test_no_output_lies_in_another(run, tmp_path, step):
    one, other = [(str(tmp_path / "model"), "marker"), (str(tmp_path / "model/labels"), None)][::step]
    with pytest.raises(InputError, match=r"model/labels is inside .*model,"), run.output(*one), run.output(*other):
        pass


def test_inputs_are_files_folders_globs_and_file_uris(run, tmp_path):
    for name in ("a b[1].txt", "c.txt", ".hidden", "_SUCCESS"):
        (tmp_path / name).touch()
    for location in (str(tmp_path), f"{tmp_path}/*.txt", tmp_path.as_uri()):
        assert [file.path.name for file in run.inputs([location])] == ["a b[1].txt", "c.txt"]
    assert len(run.inputs([str(tmp_path / "a b[1].txt")])) == 1
    with pytest.raises(InputError, match=r"nothing\.txt does not exist"):
        run.inputs([str(tmp_path / "nothing.txt")])
