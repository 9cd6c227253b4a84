import pytest

from foldwise.translation import steps
from tests.samples import checksums, sentence_pairs, write_corpus


@pytest.fixture
def interrupted(job, tmp_path, monkeypatch, caplog):
    """The flags of a run that failed while it wrote its phrase table."""
    caplog.set_level("INFO", "foldwise")
    flags = [*write_corpus(tmp_path, sentence_pairs(400)), "--tokenizer", "none", "--model", tmp_path / "a, [b]" / "m"]
    with monkeypatch.context() as patched, pytest.raises(ZeroDivisionError):
        patched.setattr(steps, "write_table", lambda *_: 1 / 0)
        job("train", *flags)
    caplog.clear()
    return flags


def test_the_same_command_resumes_to_the_same_model_and_cleans_up(job, interrupted, toy_model, caplog):
    job("train", *interrupted)
    assert all(f"resuming: {name} is done" in caplog.text for name in ("cleaning", "alignment", "EM iteration 3"))
    assert "HMM" not in caplog.text
    assert checksums(interrupted[-1]) == checksums(toy_model)
    assert [path.name for path in interrupted[-1].parent.iterdir()] == ["m"]


def test_a_changed_setting_reuses_only_what_comes_before_it(job, interrupted, caplog):
    job("train", *interrupted, "--segmentation-prior", 2, "--extras", "none")
    assert "resuming: alignment" in caplog.text and "resuming: EM" not in caplog.text


def test_a_changed_input_reuses_nothing(job, interrupted, tmp_path, caplog):
    (tmp_path / "corpus.tgt").write_text((tmp_path / "corpus.tgt").read_text().replace("cat", "cot"))
    job("train", *interrupted, "--extras", "none")
    assert "resuming" not in caplog.text
