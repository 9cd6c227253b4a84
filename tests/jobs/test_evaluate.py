import pytest
from sacrebleu.metrics import BLEU, CHRF, TER

from foldwise import InputError
from tests.samples import sentence_pairs, write_lines

REFERENCES = [target for _, target in sentence_pairs(80)]
OTHERS = [line.replace("sees", "watches") for line in REFERENCES]
GOOD = [line.replace("cat", "kitten").replace("sees", "watches") for line in REFERENCES]
BAD = [line.replace("the", "an").replace("a ", "") for line in GOOD]


@pytest.fixture
def evaluate(job, tmp_path):
    def run(hypothesis, *references, baseline=None):
        flags = ["--baseline", write_lines(tmp_path / "base", baseline)] if baseline else []
        files = [write_lines(tmp_path / f"ref{n}", lines) for n, lines in enumerate(references)]
        return job(
            "evaluate",
            "--hypothesis",
            write_lines(tmp_path / "hyp", hypothesis),
            "--reference",
            *files,
            "--samples",
            200,
            *flags,
        )

    return run


def test_scores_and_signatures_are_sacrebleus(evaluate):
    found = evaluate(GOOD, REFERENCES, OTHERS)
    for name, metric in (("bleu", BLEU(force=True)), ("chrf", CHRF()), ("ter", TER())):
        assert found[name]["score"] == pytest.approx(metric.corpus_score(GOOD, [REFERENCES, OTHERS]).score, abs=1e-3)
        assert found[name]["signature"] == str(metric.get_signature())
        assert found[name]["interval"][0] < found[name]["score"] < found[name]["interval"][1]


def test_error_rates_by_hand(evaluate):
    found = evaluate(["b a c", "x"], ["a b c d", "x y z w"])
    assert (found["wer"]["score"], found["per"]["score"]) == (100 * (3 + 3) / 8, 100 * (1 + 3) / 8)
    assert evaluate(["b a c"], ["a b c d"], ["b a"])["wer"]["score"] == pytest.approx(100 / 3, abs=1e-3)


def test_the_paired_test_tells_a_real_difference_from_none(evaluate):
    better, same = evaluate(GOOD, REFERENCES, baseline=BAD)["bleu"], evaluate(GOOD, REFERENCES, baseline=GOOD)["bleu"]
    assert better["p_value"] < 0.01 and better["difference_interval"][0] > 0
    assert (same["p_value"], same["difference"]) == (1, 0)
    assert evaluate(GOOD, REFERENCES, baseline=[BAD[0], *GOOD[1:]])["bleu"]["p_value"] > 0.05


def test_files_of_different_lengths_are_refused(evaluate):
    with pytest.raises(InputError, match=r"hyp has 79 lines but .*ref0 has 80"):
        evaluate(GOOD[1:], REFERENCES)


def test_broken_tags_and_placeholders_are_counted_against_the_source(job, tmp_path):
    source = write_lines(tmp_path / "source", ["<b>a</b> %s", "<b>a</b>", "%s %d"])
    found = write_lines(tmp_path / "found", ["%s <b>x</b>", "</b>x<b>", "%d %s"])
    facts = job("evaluate", "--hypothesis", found, "--reference", source, "--source", source, "--metrics", "chrf")
    assert [facts[f"broken_{name}"] for name in ("tags", "placeholders")] == [
        {"count": 1, "first_lines": [line]} for line in (2, 3)
    ]
