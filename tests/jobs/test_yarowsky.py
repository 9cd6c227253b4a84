import random
from typing import get_args

import pytest

from foldwise import InputError
from foldwise.arrays.flat import row
from foldwise.rules.examples import features_of
from foldwise.rules.settings import Algorithm, ExampleSettings
from tests.samples import checksums, read_lines, sense_examples, write_lines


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
    assert objectives == sorted(objectives, reverse=True) or algorithm in ("cautious", "yarowsky", "dl-0", "cotraining")


@pytest.mark.parametrize("algorithm", ["cautious", "cotraining", "dl-2-ml"])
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


@pytest.mark.parametrize("task", ["namedentity", "sentence"])
def test_the_usual_files(yarowsky, data, task):
    folder = data / "data/yarowsky-samples" / task
    yarowsky(read_lines(folder / "train"), "--seeds", folder / "seeds", "--algorithm", "dl-0")
    seeds, lines = dict(line.split()[1:] for line in read_lines(folder / "seeds")), read_lines(folder / "test")
    found = yarowsky(lines)
    assert len(found) == len(lines) and set(found) <= {"", *seeds.values()}
    for line, label in zip(lines, found):
        assert label in ({seeds[feature] for feature in line.split() if feature in seeds} or {label})
