import random
from typing import get_args

import numpy as np
import pytest

from foldwise import InputError
from foldwise.arrays.flat import row
from foldwise.rules.examples import features_of
from foldwise.rules.settings import Algorithm, ExampleSettings
from tests.samples import checksums, read_lines, sense_examples, write_lines

UNPROVED = ("cautious", "yarowsky", "dl-0", "dl-1-r", "cotraining", "dl-cotrain")


@pytest.fixture
def yarowsky(job, tmp_path):
    def run(lines, *flags, model="model"):
        command = [
            "--model",
            tmp_path / model,
            "--input",
            write_lines(tmp_path / "in", lines),
            "--output",
            tmp_path / "out",
        ]
        run.facts = job("yarowsky", *command, *flags)
        return [line.split("\t")[0] for line in read_lines(tmp_path / "out")]

    return run


@pytest.mark.parametrize("algorithm", get_args(Algorithm))
def test_two_seeds_spread_to_all_examples(yarowsky, tmp_path, algorithm):
    senses, lines = zip(*sense_examples(300))
    seeds = ["--seeds", write_lines(tmp_path / "seeds", ["0.99 left=river shore", "near=loan money"]), "--window", 4]
    found = yarowsky(lines, *seeds, "--algorithm", algorithm, "--iterations", 4, "--partitions", 2)
    assert sum(one == other for one, other in zip(found, senses)) >= 285
    objectives = [own["objective"] for own in yarowsky.facts["iterations"]]
    assert objectives == sorted(objectives, reverse=True) or algorithm in UNPROVED


@pytest.mark.parametrize("algorithm", ["em", "dl-cotrain", "cotraining", "dl-2-ml"])
def test_partitioning_changes_nothing(yarowsky, tmp_path, monkeypatch, algorithm):
    monkeypatch.setattr("foldwise.rules.reading.BATCH", 20)
    rng = random.Random(0)
    lines = [f"a{rng.randrange(9)} a{rng.randrange(30)} b{rng.randrange(9)} b{rng.randrange(30)}" for _ in range(200)]
    flags = [
        "--labelled",
        write_lines(tmp_path / "given", [f"{i % 3}\t{lines[i]}" for i in range(9)]),
        "--first-view",
        "a",
    ]
    flags += ["--algorithm", algorithm, "--iterations", 2]
    assert yarowsky(lines, *flags) == yarowsky(lines, *flags, "--partitions", 3, model="other")
    assert checksums(tmp_path / "model") == checksums(tmp_path / "other")


def test_a_saved_list_labels_new_data_and_abstains(yarowsky, tmp_path):
    seeds = write_lines(tmp_path / "seeds", ["0.9 =sun -day", "", "moon night"])
    yarowsky(["=sun warm", "warm bright", "moon cold", "cold dark"], "--seeds", seeds, "--algorithm", "dl-0")
    assert yarowsky.facts["iterations"][-1]["changed"] == 0 and len(yarowsky.facts["iterations"]) == 2
    lines = ["bright", "dark new", "", "new", "=sun cold dark", "=sun moon"]
    assert yarowsky(lines) == ["'-day", "night", "", "", "'-day", "night"] and yarowsky.facts["abstentions"] == 2
    assert float(read_lines(tmp_path / "out")[0].split("\t")[1]) == pytest.approx(1.1 / 1.2)
    assert yarowsky(["bright", "warm"], "--min-confidence", 0.95) == ["", "'-day"]
    assert read_lines(tmp_path / "model/rules.tsv")[1:3] == ["1\tmoon\tnight\tseed", "0.9\t'=sun\t'-day\tseed"]


def test_rare_features_do_not_let_the_largest_class_swallow_the_others(yarowsky, tmp_path):
    rng = random.Random(0)

    def example(label):
        telling = [f"{label}{rng.randrange(8)}" for _ in range(2)]
        return " ".join([*telling, *(f"rare{rng.randrange(8000)}" for _ in range(12)), *(f"c{i}" for i in range(10))])

    labels = rng.choices("xyz", (8, 1, 1), k=1500)
    given = write_lines(tmp_path / "given", [f"{label}\t{example(label)}" for label in "xyz" * 8])
    found = yarowsky([*map(example, labels)], "--labelled", given)
    assert np.mean([one == label for one, label in zip(found, labels) if label != "x"]) > 0.8


def labelled_by_round(yarowsky):
    return [own["labelled"] for own in yarowsky.facts["iterations"]]


def test_yarowsky_trusts_a_rule_that_is_right_once_and_never_wrong(yarowsky, tmp_path):
    """By equation 3.4 `b` has precision 1, though by 3.5 only 0.92. That of `mixed` is 2/3."""
    given = write_lines(tmp_path / "given", ["x\ta b mixed", "x\ta mixed", "y\tc mixed"])
    yarowsky(["b d", "d", "mixed"], "--labelled", given, "--algorithm", "yarowsky")
    assert labelled_by_round(yarowsky) == [4, 5, 5]


def test_the_views_of_dl_cotrain_take_turns(yarowsky, tmp_path):
    given = write_lines(tmp_path / "given", ["x\ta1 b1", "y\ta9 b9"])
    flags = ["--labelled", given, "--first-view", "a", "--algorithm", "dl-cotrain", "--iterations", 4]
    assert yarowsky(["a1 b2", "a2 b2", "a2 b3", "a3 b3", "a4 b4"], *flags) == ["x"] * 4 + [""]
    assert labelled_by_round(yarowsky) == [3, 4, 5, 6]


def test_cotraining_follows_the_ratio_of_the_examples_and_not_of_the_seeds(yarowsky, tmp_path):
    given, lines = write_lines(tmp_path / "given", ["x\ta1 b1", "y\ta2 b2"]), ["a1 b1"] * 17 + ["a2 b2"]
    yarowsky(
        lines, "--labelled", given, "--first-view", "a", "--algorithm", "cotraining", "--growth", 10, "--iterations", 1
    )
    assert labelled_by_round(yarowsky) == [2 + 9 + 1]


def test_cautious_goes_beyond_250_rules(yarowsky, tmp_path):
    given = write_lines(tmp_path / "given", [*(f"x\tf{i}" for i in range(300)), "y\tg"])
    yarowsky([f"f{i}" for i in range(300)], "--labelled", given, "--algorithm", "cautious")
    assert labelled_by_round(yarowsky)[-1] == 601


def test_the_features_of_text():
    found = features_of(
        ["The old [[Power Plant]], it closed down.", "", "<head>plants</head>"],
        ExampleSettings(input_format="text", window=3),
    )
    names = [{found.names[f].as_py() for f in row(found.rows, i)} for i in range(3)]
    assert names[0] == {
        "word=power_plant",
        "left=old",
        "right=,",
        "left2=the_old",
        "right2=,_it",
        "around=old_,",
        "near=the",
        "near=old",
        "near=it",
        "near=closed",
    }
    assert names[1:] == [set(), {"word=plants", "left=<>", "right=<>", "left2=<>_<>", "right2=<>_<>", "around=<>_<>"}]


@pytest.mark.parametrize(
    ("flag", "given", "lines", "message"),
    [
        ("--seeds", ["a 1", "high b 2"], ["a"], "given, line 2: this is not a seed rule"),
        ("--seeds", ["a 1", "a 2"], ["a"], "line 2: a already has another label"),
        ("--seeds", ["a 1", "b 1"], ["a"], "two labels"),
        ("--labelled", ["1\ta", "2 b"], ["a"], "given, line 2: this has no label"),
        ("--seeds", ["a 1", "b 2"], ["a [[b]]", "a b"], "in, line 2: one word must be marked"),
    ],
)
def test_bad_input(yarowsky, tmp_path, flag, given, lines, message):
    with pytest.raises(InputError, match=message):
        yarowsky(lines, flag, write_lines(tmp_path / "given", given))
    assert not (tmp_path / "model").exists() and not (tmp_path / "out").exists()


def test_seeds_that_match_nothing_teach_nothing(yarowsky, tmp_path):
    assert yarowsky(["a b", "b c", "c"], "--seeds", write_lines(tmp_path / "seeds", ["x 1", "y 2"])) == ["", "", ""]
    assert yarowsky(["a", "a y"]) == ["", "2"]


def test_the_usual_files(yarowsky, data):
    folder = data / "data/yarowsky-samples/namedentity"
    lines, gold = read_lines(folder / "test"), read_lines(folder / "gold")
    seeds = dict(line.split()[1:] for line in read_lines(folder / "seeds"))
    by_seeds = [next((seeds[feature] for feature in line.split() if feature in seeds), "") for line in lines]
    yarowsky(read_lines(folder / "train") + lines, "--seeds", folder / "seeds")
    assert np.sum(np.array(yarowsky(lines)) == gold) > np.sum(np.array(by_seeds) == gold)
