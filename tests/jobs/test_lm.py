import gzip

import pytest

from tests.samples import read_lines, write_lines
from tests.translation.lm.oracle import arpa_entries, arpa_score


@pytest.mark.parametrize(
    ("corpus", "train", "kenlm"),
    [("multi30k", "train.en", 35.7995), pytest.param("europarl-fr-en", "train.en.gz", 77.4687, marks=pytest.mark.slow)],
)
def test_perplexity_is_kenlms(job, data, tmp_path, corpus, train, kenlm):
    job("lm", "--input", data / "data" / corpus / train, "--tokenizer", "none", "--output", tmp_path / "lm.arpa")
    entries = arpa_entries((tmp_path / "lm.arpa").read_text(encoding="utf-8"))
    test = [line.split() for line in read_lines(data / "data" / corpus / "test.en")]
    perplexity = 10 ** (-sum(arpa_score(entries, words) for words in test) / sum(len(words) + 1 for words in test))
    assert perplexity == pytest.approx(kenlm, rel=1e-5)


def test_every_entry_is_kenlms(job, data, tmp_path):
    reference = data / "reference/moses-2k"
    job(
        "lm",
        "--input",
        reference / "train.en",
        "--order",
        3,
        "--tokenizer",
        "none",
        "--output",
        tmp_path / "lm.arpa.gz",
    )
    ours, theirs = (
        arpa_entries(gzip.decompress((folder / "lm.arpa.gz").read_bytes()).decode()) for folder in (tmp_path, reference)
    )
    assert ours.keys() == theirs.keys()
    assert max(abs(a - b) for gram in ours for a, b in zip(ours[gram], theirs[gram])) < 1e-5


def test_a_tiny_text_falls_back_and_markers_in_it_are_words(job, tmp_path):
    text = write_lines(tmp_path / "text", ["a <s> b", "", "</s> <unk> a|b"])
    facts = job("lm", "--input", text, "--order", 9, "--tokenizer", "none", "--output", tmp_path / "lm.arpa")
    entries = arpa_entries((tmp_path / "lm.arpa").read_text())
    assert (facts["lines"], facts["dropped"], facts["fallback_orders"]) == (2, {"empty target": 1}, [1, 2, 3, 4, 5])
    assert {("<s>", "a", "&lt;s&gt;", "b", "</s>"), ("&lt;/s&gt;", "&lt;unk&gt;", "a|b")} <= set(entries)
