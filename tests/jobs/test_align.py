import pytest

from tests.benchmarks.alignment_error import alignment_error
from tests.samples import read_lines, sentence_pairs, write_corpus


@pytest.mark.parametrize(
    "flags", [["--aligner", "ibm1"], ["--aligner", "ibm2", "--no-agreement"], ["--no-agreement"], []], ids=str
)
def test_every_aligner_finds_the_swap_and_keeps_the_lines(job, tmp_path, flags):
    pairs = [
        ("", "dropped"),
        ("le chat noir suit un pont .", "the black cat follows a bridge ."),
        *sentence_pairs(300),
        ("x", ""),
    ]
    corpus = [*write_corpus(tmp_path, pairs), "--tokenizer", "none", "--align-iterations", 5]
    job("align", *corpus, *flags, "--partitions", 2, "--output", tmp_path / "links")
    lines = read_lines(tmp_path / "links")
    assert (len(lines), lines[0], lines[-1]) == (len(pairs), "", "")
    assert lines[1] == "0-0 1-2 2-1 3-3 4-4 5-5 6-6"


@pytest.mark.slow
def test_alignment_error_on_the_hansards(job, data, tmp_path):
    gold, europarl = data / "data/hansards-gold", data / "data/europarl-fr-en"
    corpus = [
        "--source",
        gold / "gold.fr",
        europarl / "train.fr.gz",
        "--target",
        gold / "gold.en",
        europarl / "train.en.gz",
    ]
    job("align", *corpus, "--tokenizer", "none", "--output", tmp_path / "links")
    assert alignment_error(read_lines(tmp_path / "links")[:447], read_lines(gold / "gold.links")) <= 0.09
