"""Noise, mojibake, slipped lines and paragraphs, on a language that is made up."""

import csv
import random
from collections import Counter

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from foldwise import Translator
from foldwise.arrays.tally import Totals
from foldwise.corpus.cleaning import records_table
from foldwise.noise import evidence
from foldwise.noise.mojibake import without_mojibake
from foldwise.noise.slips import first_slip
from foldwise.noise.stems import stems_of
from tests.samples import run_job, write_corpus

ALPHABETS = ("bdgmnaeo", "klprtaiu", "fsvzhwye")
NAME = ("Rio Grande Do Sul", "Rio Grande Do Sul")


def sentences(count, seed=0):
    """The same sentences in three languages."""
    draw = random.Random(0)
    words = [["".join(draw.choices(letters, k=draw.randint(4, 7))) for _ in range(300)] for letters in ALPHABETS]
    draw.seed(seed)
    meanings = [
        draw.choices(range(300), [1 / (rank + 2) for rank in range(300)], k=draw.randint(5, 25)) for _ in range(count)
    ]
    return [[" ".join(language[word] for word in meaning) for language in words] for meaning in meanings]


def noisy_pairs():
    pairs, faults = [], {}
    for line, ((source, target, foreign), other) in enumerate(zip(sentences(1500), sentences(1500, 1)), 1):
        wrong = {0: ("misaligned", other[1]), 10: ("wrong language", foreign), 20: ("untranslated copy", source)}
        if line % 30 in wrong:
            faults[line], target = wrong[line % 30]
        pairs.append((source, target))
    return [*pairs, NAME], faults


def reasons_in(path):
    with path.open() as file:
        return {int(row["line"]): row["reason"] for row in csv.DictReader(file, delimiter="\t")}


def test_noise_is_dropped_with_its_reason_however_the_work_is_cut(spark, tmp_path):
    pairs, faults = noisy_pairs()
    corpus = [*write_corpus(tmp_path, pairs, "noisy"), "--tokenizer", "none"]
    run_job(spark, "prepare", *corpus, "--partitions", 3, "--output", tmp_path / "clean")
    dropped = reasons_in(tmp_path / "clean/_dropped.tsv")
    assert len(dropped.items() & faults.items()) >= 0.95 * len(faults)
    assert len(dropped.keys() - faults.keys()) <= 5 and len(pairs) not in dropped
    run_job(spark, "prepare", *corpus, "--partitions", 1, "--no-drop-noise", "--output", tmp_path / "all")
    kept, every = (
        dict(zip(*pq.read_table(tmp_path / name, columns=["line", "score"]).to_pydict().values()))
        for name in ("clean", "all")
    )
    assert len(every) == len(pairs) and kept.items() <= every.items()
    assert max(every[line] for line in faults) < np.median(list(kept.values()))


@pytest.mark.slow
def test_retraining_keeps_noise_out_of_the_memory_and_stops_at_a_jump(spark, tmp_path):
    pairs, faults = noisy_pairs()
    held_out = write_corpus(tmp_path, [row[:2] for row in sentences(20, 2)], "test")
    flags = [
        "--store",
        tmp_path / "store",
        "--heldout-source",
        held_out[1],
        "--heldout-target",
        held_out[3],
        "--hold-out",
        0,
    ]
    flags += ["--min-gain", -100, "--significance", 1e-9, "--incremental"]

    def retrain(corpus, *more):
        return run_job(spark, "retrain", *write_corpus(tmp_path, corpus, "train"), *flags, *more)

    clean = [pair for line, pair in enumerate(pairs, 1) if line not in faults]
    assert retrain(clean)["status"] == "promoted"
    jumped = retrain(pairs)
    assert jumped["status"] == "rejected" and jumped["dropped_share"] > 0.09
    assert retrain(pairs, "--max-dropped-rise", 1)["training"] == "incremental"
    found = Translator.load(tmp_path / "store").segments([pairs[line - 1][0] for line in (1, 10, 20, 30)])
    assert [segment.origin == "memory" for segment in found] == [True, False, False, False]
    assert pairs[9][1] in next((tmp_path / "store").glob("**/*2/report.html")).read_text()
    assert retrain([*pairs, sentences(1, 3)[0][:2]])["pairs_added"] == 1  # the noise is known, and stays out
    before, after = (reasons_in(tmp_path / f"store/versions/{name}/dropped.tsv") for name in ("0002", "0003"))
    assert len(before) > 0.9 * len(faults) and after == before


def test_support_equals_counting_all_other_pairs():
    pairs = [row[:2] for row in sentences(120)]
    sets = [[list(dict.fromkeys(word[:5] for word in text.split())) for text in pair] for pair in pairs]
    rows = evidence.Rows(stems_of(pa.table(dict(zip(("source", "target"), zip(*pairs))))), *[np.ones(120, bool)] * 2)
    frequencies = [Totals(evidence.count_stems(rows)[0].sums, (), None, None)]
    pairings = evidence.count_cooccurrences(rows, frequencies, 120)
    found = evidence.support_of(rows, frequencies, pairings, [Totals(pairings.tally.sums, (), None, None)], 120)
    expected = []
    for source, target in sets[:10]:
        others = [pair for pair in sets if pair[0] is not source]
        counts = Counter(stem for pair in others for side in pair for stem in side)
        for stem in source:
            best = 0
            for partner in target:
                chance = counts[stem] * counts[partner] / 120
                seen = sum(stem in one and partner in other for one, other in others)
                if max(counts[stem], counts[partner]) < 30:
                    best = max(best, (seen - chance - 2 * chance**0.5) / (counts[stem] + 1))
            expected.append(1000 * best)
    assert max(expected) > 500 and found.values[0][: len(expected)] == pytest.approx(expected, abs=1)


def test_only_mojibake_is_repaired():
    sound = ["gelöscht", "файл удалён", "l’été", "削除"]
    left = ["NÃO…", "«É»", "Maß“", "café…"]
    garbled = [text.encode().decode("latin-1" if index % 2 else "cp1252") for index, text in enumerate(sound)]
    found = without_mojibake(records_table(source=garbled + left, target=sound + left))
    assert found["source"].to_pylist() == found["target"].to_pylist() == sound + left
    assert found["is_repaired"].to_pylist() == [True] * 4 + [False] * 4


@pytest.mark.parametrize("seed", range(5))
def test_a_slip_is_found_near_its_start(seed):
    source, target, _ = map(list, zip(*sentences(200, seed)))
    assert first_slip(pa.table({"source": source, "target": target})) is None
    target.insert(140, target.pop(100))
    assert 90 <= first_slip(pa.table({"source": source, "target": target})) <= 115


def test_paragraphs_are_cut_and_the_lines_after_them_keep_their_places(spark, tmp_path):
    rows = [
        (f"A{source} {number}.", f"A{target} {number}.") for number, (source, target, _) in enumerate(sentences(14))
    ]
    paragraph = tuple(" ".join(side) for side in zip(*rows[1:13]))
    corpus = write_corpus(tmp_path, [rows[0], paragraph, ("", "blank"), rows[13]], "long")
    run_job(spark, "prepare", *corpus, "--partitions", 2, "--output", tmp_path / "cut")
    table = pq.read_table(tmp_path / "cut").to_pydict()
    assert list(zip(table["written_source"], table["written_target"])) == rows
    assert table["line"] == [1, *[2] * 12, 4]
    assert reasons_in(tmp_path / "cut/_dropped.tsv") == {2: "cut into sentences", 3: "empty source"}
    run_job(spark, "prepare", "--corpus", tmp_path / "cut", "--output", tmp_path / "again")
    assert pq.read_table(tmp_path / "again")["line"].to_pylist() == list(range(1, 15))
