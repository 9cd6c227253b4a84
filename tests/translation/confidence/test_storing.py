"""A model's coefficients are always those of its present weights and tables."""

import pytest

from foldwise.translation.confidence.estimate import BUILT_IN
from foldwise.translation.model.folder import open_model
from tests.samples import sentence_pairs, write_corpus, write_lines

pytestmark = pytest.mark.slow


def test_training_stores_coefficients_and_self_training_does_not_keep_them(job, tmp_path):
    quick = ["--tokenizer", "none", "--estimator", "heuristic", "--align-iterations", 2, "--tune-iterations", 1]
    dev = write_corpus(tmp_path, sentence_pairs(120, seed=7), "dev", "dev-")
    job("train", *write_corpus(tmp_path, sentence_pairs(25)), *dev, *quick, "--model", tmp_path / "model")
    assert open_model(tmp_path / "model").confidence.keys() == BUILT_IN.named().keys()

    text = write_lines(tmp_path / "text", [source for source, _ in sentence_pairs(60, seed=3)])
    job("selftrain", "--model", tmp_path / "model", "--monolingual", text, "--output", tmp_path / "out", "--rounds", 1)
    before = open_model(tmp_path / "model")
    after = open_model(tmp_path / "out")
    assert len(after.tables) > len(before.tables)
    assert after.confidence != before.confidence
