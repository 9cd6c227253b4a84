import json

import pyarrow.parquet as pq
import pytest

from foldwise import InputError
from tests.samples import read_lines, sentence_pairs, write_corpus, write_lines

PAIRS = [
    ("L'été, enfin !", "Summer, at last!"),
    ("", "no source"),
    ("mot " * 101, "word " * 101),
    ("un", "one two three four five six seven eight nine ten"),
    ("rien", " \xa0"),
    ("L'e\u0301te\u0301, enfin !", "Summer, at last!"),
    ("un\u2028mot", "a\rword"),
]


def rows(folder, *columns):
    return [tuple(row.values()) for row in pq.read_table(folder, columns=list(columns)).to_pylist()]


@pytest.mark.parametrize("partitions", [1, 5])
def test_pairs_are_tokenised_and_every_dropped_line_is_listed(job, tmp_path, partitions):
    corpus = write_corpus(tmp_path, PAIRS)
    facts = job(
        "prepare",
        *corpus,
        "--source-lang",
        "fr",
        "--deduplicate",
        "--partitions",
        partitions,
        "--output",
        tmp_path / "out",
    )
    assert rows(tmp_path / "out", "line", "source", "target") == [
        (1, "L' été , enfin !", "Summer , at last !"),
        (7, "un mot", "a word"),
    ]
    reasons = ["empty source", "too long", "length ratio", "empty target", "duplicate"]
    assert read_lines(tmp_path / "out/_dropped.tsv")[1:] == [
        f"{n}\t{reason}\t{corpus[1]}\t{n}" for n, reason in enumerate(reasons, 2)
    ]
    assert (facts["pairs_read"], facts["pairs_kept"], facts["dropped"]) == (7, 2, dict.fromkeys(reasons, 1))
    assert json.loads((tmp_path / "out/_manifest.json").read_text())["format_version"] == 2


def test_folds_are_even_and_follow_the_seed_alone(job, tmp_path, caplog):
    corpus = [*write_corpus(tmp_path, sentence_pairs(50) * 20), "--tokenizer", "none", "--folds", 4]
    for name, flags in {"a": ["--partitions", 1], "b": ["--partitions", 3], "c": ["--seed", 2]}.items():
        facts = job("prepare", *corpus, *flags, "--output", tmp_path / name)
    a, b, c = (rows(tmp_path / name, "fold") for name in "abc")
    assert a == b != c
    assert all(200 < a.count((fold,)) < 300 for fold in range(4))
    assert facts["duplicate_share"] == 0.95 and "--deduplicate" in caplog.text


def test_several_files_and_formats_are_numbered_in_order(job, tmp_path):
    sources = [write_lines(tmp_path / "s1", ["a", "b"]), write_lines(tmp_path / "s2", ["c"])]
    target, both = write_lines(tmp_path / "t", ["x", "y", "z"]), write_lines(tmp_path / "more.tsv", ["d\tw"])
    job("prepare", "--source", *sources, "--target", target, "--corpus", both, "--output", tmp_path / "out")
    assert rows(tmp_path / "out", "line", "source", "target") == [
        (1, "a", "x"),
        (2, "b", "y"),
        (3, "c", "z"),
        (4, "d", "w"),
    ]


@pytest.mark.parametrize(
    ("source", "target", "message"),
    [
        ([], [], "the corpus is empty"),
        ([" ", ""], ["a", "b"], "all 2 pairs were dropped"),
        (["a", "b"], ["a"], r"s has 2 lines but .*t has 1"),
    ],
)
def test_unusable_corpora_are_refused_and_leave_nothing(job, tmp_path, source, target, message):
    with pytest.raises(InputError, match=message):
        job(
            "prepare",
            "--source",
            write_lines(tmp_path / "s", source),
            "--target",
            write_lines(tmp_path / "t", target),
            "--output",
            tmp_path / "out",
        )
    assert sorted(path.name for path in tmp_path.iterdir()) == ["s", "t"]


def test_a_corpus_prepared_without_a_tokenizer_can_still_be_tokenised(job, tmp_path):
    job(
        "prepare", *write_corpus(tmp_path, [("oui, non", "yes, no")]), "--tokenizer", "none", "--output", tmp_path / "a"
    )
    job("prepare", "--corpus", tmp_path / "a", "--output", tmp_path / "same")
    job("prepare", "--corpus", tmp_path / "a", "--tokenizer", "moses", "--output", tmp_path / "cut")
    assert [rows(tmp_path / name, "source") for name in ("same", "cut")] == [[("oui, non",)], [("oui , non",)]]
