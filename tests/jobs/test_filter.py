import random

import pytest

from foldwise import InputError
from foldwise.selection import stages
from tests.samples import read_lines, write_lines
from tests.selection import oracle


def text(seed, count):
    rng = random.Random(seed)
    return [rng.choices(["a", "b", "c", "d", "é", "f"], k=rng.randint(0, 9)) for _ in range(count)]


POOL, REFERENCE = text(1, 150), text(2, 9)
SCORES = [oracle.coverage(sentence, REFERENCE, [0.25] * 4) for sentence in POOL]
RANKED = sorted(range(len(POOL)), key=lambda i: -SCORES[i])
LINES = ["  ".join(sentence) + "\t" * (i % 2) for i, sentence in enumerate(POOL)]


@pytest.fixture
def select(job, tmp_path):
    pool, against = write_lines(tmp_path / "pool", LINES), write_lines(tmp_path / "ref", map(" ".join, REFERENCE))

    def run(*flags, source=pool):
        job(
            "filter",
            "--input",
            source,
            "--against",
            against,
            "--tokenizer",
            "none",
            "--output",
            tmp_path / "out",
            *flags,
        )
        return read_lines(tmp_path / "out")

    return run


@pytest.mark.parametrize("flags", [[], ["--partitions", 3, "--max-broadcast-mb", 0]])
def test_scores_and_lines_by_broadcast_and_by_join(select, tmp_path, flags):
    target = ["--target", write_lines(tmp_path / "tgt", map(str, range(150))), "--target-output", tmp_path / "out.tgt"]
    assert select("--top", 40, "--scores", tmp_path / "scores", *target, *flags) == [
        LINES[i] for i in sorted(RANKED[:40])
    ]
    assert list(map(int, read_lines(tmp_path / "out.tgt"))) == sorted(RANKED[:40])
    assert list(map(float, read_lines(tmp_path / "scores"))) == pytest.approx(SCORES)


def test_threshold_duplicates_and_columns(select, tmp_path):
    rows = [f"{i}\t{' '.join(own)}\tx" for i, own in enumerate(POOL)]
    found = select("--threshold", 0.25, "--deduplicate", "--column", 2, source=write_lines(tmp_path / "tsv", rows))
    assert found == [row for i, row in enumerate(rows) if SCORES[i] > 0.25 and POOL.index(POOL[i]) == i]
    with pytest.raises(InputError, match="tsv, line 1: there is no column 4"):
        select("--top", 1, "--column", 4, source=tmp_path / "tsv")


@pytest.mark.parametrize(("room", "flags"), [(10**6, []), (900, ["--partitions", 2, "--max-broadcast-mb", 0])])
def test_feature_decay_is_the_greedy_choice_however_little_the_driver_holds(select, monkeypatch, room, flags):
    monkeypatch.setattr(stages, "DRIVER_FEATURES", room)
    values = {gram: 0.25 for n in range(1, 5) for gram in oracle.counts(REFERENCE, n)}
    expected = oracle.greedy(POOL, values, 0.5, lines=30, words=120)
    assert select("--top", 30, "--words", 120, "--decay", 0.5, *flags) == [LINES[i] for i in sorted(expected)]


def test_bad_input_leaves_the_output_alone(select, tmp_path):
    before = select("--top", 3)
    short = ["--target", write_lines(tmp_path / "tgt", ["x"]), "--target-output", tmp_path / "out.tgt"]
    for flags, message in [
        ([], "how much to keep"),
        (["--top", 1, *short], "cannot be paired"),
        (["--top", 1, "--scores", tmp_path / "out"], "same place"),
    ]:
        with pytest.raises(InputError, match=message):
            select(*flags)
    with pytest.raises(InputError, match="blank is empty"):
        select("--top", 1, source=write_lines(tmp_path / "blank", ["", " "]))
    assert read_lines(tmp_path / "out") == before and not (tmp_path / "out.tgt").exists()
