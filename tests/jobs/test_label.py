import numpy as np
import pyarrow as pa
import pytest

from foldwise import InputError
from foldwise.labelling.chunks import label_scores, label_statistics
from tests.samples import conll, read_lines, sample_trees, write_lines

CHUNKED = [
    "-DOCSTART- X O",
    "",
    "the DT B-NP",
    "old JJ I-NP",
    "cat NN I-NP",
    "naps VBZ B-VP",
    "",
    "",
    "cats NN B-NP",
    "nap VBZ B-VP",
    "# # O",
]


def test_context_decides_a_label_and_the_lines_are_kept(job, tmp_path):
    fallen = ["the\tDT", "leaves\tNNS", "fall\tVB", ""] * 9
    train = write_lines(tmp_path / "train", [*conll(sample_trees(200)), *fallen])
    job("label", "--train", train, "--model", tmp_path / "model", "--partitions", 3)
    lines = ["# text = two sentences", "the", "leaves", "fall", "", "the ", "cat", "leaves", "a", "dog", "", "#hashtag"]
    lines += ["cat", "leaves", "a", "dog"]
    facts = job(
        "label",
        "--model",
        tmp_path / "model",
        "--input",
        write_lines(tmp_path / "in", lines),
        "--output",
        tmp_path / "out",
    )
    labels = [None, "DT", "NNS", "VB", None, "DT", "NN", "VBZ", "DT", "NN", None, "DT", "NN", "VBZ", "DT", "NN"]
    assert read_lines(tmp_path / "out") == [
        f"{line.strip()}\t{label}" if label else line for line, label in zip(lines, labels)
    ]
    assert (facts["sentences"], facts["words"]) == (3, 13)


def test_chunking_from_another_column_with_scores(job, tmp_path):
    data, test = (
        write_lines(tmp_path / "data", [*CHUNKED, ""] * 3),
        write_lines(tmp_path / "test", ["a DT B-NP", "big JJ I-NP", "dog NN B-NP", "barks VBZ B-VP"]),
    )
    job("label", "--train", data, "--model", tmp_path / "model", "--word-column", 2, "--estimator", "exhaustive")
    facts = job("label", "--model", tmp_path / "model", "--input", test, "--output", tmp_path / "out", "--score")
    assert read_lines(tmp_path / "out")[2] == "dog NN B-NP I-NP" and (facts["accuracy"], facts["chunk_f1"]) == (75, 40)


def test_conll_u(job, tmp_path):
    rows = [
        "# sent_id = 1",
        *(
            "\t".join([*own, *"______"])
            for own in [("1-2", "du", "_", "_"), ("1", "de", "de", "ADP"), ("2", "10 000", "x", "NUM")]
        ),
    ]
    path, flags = write_lines(tmp_path / "data", [*rows, ""] * 2), ["--word-column", 2, "--label-column", 4, "--score"]
    facts = job(
        "label", "--train", path, "--input", path, "--model", tmp_path / "model", "--output", tmp_path / "out", *flags
    )
    assert (facts["words"], facts["accuracy"], "chunk_f1" in facts) == (4, 100, False)
    assert read_lines(tmp_path / "out")[:4] == [*rows[:2], rows[2] + "\tADP", rows[3] + "\tNUM"]


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        (["a X", "b Y", "c", "d X"], "line 3: it has 1 columns, and its neighbours 2"),
        (["a", "b"], "both the word and its label"),
        (["", ""], "no labelled words"),
    ],
)
def test_bad_columns(job, tmp_path, lines, message):
    with pytest.raises(InputError, match=message):
        job("label", "--train", write_lines(tmp_path / "data", lines), "--model", tmp_path / "model")


def test_chunks_end_with_their_sentence_and_may_begin_with_i():
    gold, found = (
        pa.array(["B-A", "I-A", "I-A", "O", "S-B", "B-B", "E-B"]),
        pa.array(["I-A", "I-A", "B-A", "O", "B-B", "B-B", "I-A"]),
    )
    assert label_scores(label_statistics(found, gold, np.array([0, 2, 7])))["chunk_f1"] == round(200 * 3 / 9, 4)
