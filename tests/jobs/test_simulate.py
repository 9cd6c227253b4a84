import pandas as pd
import pytest

from foldwise import InputError
from foldwise.selection.simulation.curves import summary
from foldwise.selection.simulation.experiment import Experiment
from tests.samples import sentence_pairs, write_corpus, write_lines

QUICK = ["--tokenizer", "none", "--estimator", "heuristic", "--aligner", "ibm2", "--align-iterations", 2]
PAIRS, TEST = sentence_pairs(80), sentence_pairs(30, seed=4)


@pytest.fixture
def simulate(job, tmp_path):
    sets = [*write_corpus(tmp_path, PAIRS), *write_corpus(tmp_path, TEST, "test", "test-")]
    return lambda *flags: job("simulate", *sets, *QUICK, "--initial", 5, "--output", tmp_path / "out", *flags)


def test_curves_and_resuming(job, simulate, tmp_path, monkeypatch):
    follow, followed = Experiment.follow, []

    def interrupted(self, strategy):
        followed.append(strategy)
        if followed == ["decay", "random"]:
            raise KeyboardInterrupt
        return follow(self, strategy)

    monkeypatch.setattr(Experiment, "follow", interrupted)
    flags = ["--rounds", 2, "--words", 70, "--auxiliary", "none"]
    with pytest.raises(KeyboardInterrupt):
        simulate(*flags)
    facts, table = simulate(*flags), pd.read_csv(tmp_path / "out/curves.tsv", sep="\t")
    assert followed == ["decay", "random", "random"]
    assert list(zip(table["strategy"], table["round"])) == [(s, n) for s in ("decay", "random") for n in range(3)]
    assert table["words"].between(table["round"] * 64, table["round"] * 70).all()
    assert table["bleu"][0] == table["bleu"][3] < min(table["bleu"][2], table["bleu"][5])
    hypothesis = tmp_path / "out/translations/decay.seed1.language1.txt"
    scores = job("evaluate", "--hypothesis", hypothesis, "--reference", tmp_path / "test.tgt", "--tokenize", "none")
    assert facts["strategies"]["decay"]["wer"] == pytest.approx(scores["wer"]["score"], abs=0.01)
    assert (tmp_path / "out/curves.png").read_bytes().startswith(b"\x89PNG")


def test_two_languages_with_an_auxiliary_table_from_a_tuned_consensus(simulate, tmp_path):
    dev, flags = sentence_pairs(20, seed=6), []
    for name, pairs in {"": PAIRS, "test-": TEST, "dev-": dev}.items():
        flags += [f"--other-{name}source", write_lines(tmp_path / f"{name}upper", (s.upper() for s, _ in pairs))]
    flags += [*write_corpus(tmp_path, dev, "dev", "dev-"), "--tune-iterations", 1]
    simulate("--rounds", 1, "--count", 20, "--strategies", "decay", "--auxiliary", "consensus", *flags)
    table = pd.read_csv(tmp_path / "out/curves.tsv", sep="\t")
    assert table["language"].tolist() == ["corpus.src", "upper"] * 2 and table["sentences"].tolist() == [0, 0, 20, 20]
    assert (table["bleu"][2:].to_numpy() > table["bleu"][:2].to_numpy()).all()


def test_a_pool_of_another_domain_and_a_sample(simulate, tmp_path):
    pool = write_corpus(
        tmp_path, [("zèbre", "zebra"), ("un gnou", "a gnu"), ("gnou gnou gnou", "gnu gnu gnu")], "p", "pool-"
    )
    flags = ["--against", write_lines(tmp_path / "sample", ["zèbre"]), "--strategies", "decay", "--auxiliary", "none"]
    simulate(*pool, *flags, "--rounds", 2, "--count", 1)
    assert pd.read_csv(tmp_path / "out/curves.tsv", sep="\t")["words"].tolist() == [0, 1, 3]


def test_a_corpus_that_leaves_no_pool(simulate):
    with pytest.raises(InputError, match="leaves no pool"):
        simulate("--initial", 80)


def test_words_saved_are_read_off_the_mean_curves():
    curves = {
        ("random", 1): [10, 11, 13],
        ("random", 2): [10, 13, 15],
        ("good", 1): [10, 13, 17],
        ("poor", 1): [10, 11, 12],
    }
    rows = [
        {"strategy": name, "round": n, "sentences": n, "words": 100 * n, "bleu": bleu, "wer": 0, "per": 0}
        for (name, _), own in curves.items()
        for n, bleu in enumerate(own)
    ]
    found = summary(pd.DataFrame(rows))
    assert (found["good"]["words_saved"], found["poor"]["words_saved"]) == (1 - 125 / 200, None)
