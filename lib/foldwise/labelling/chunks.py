"""The accuracy of labels, and the F1 of the chunks that they mark, as in the CoNLL shared tasks."""

from collections import Counter

import numpy as np
import pyarrow as pa

from foldwise.arrays.flat import Int64Array, KeyArray
from foldwise.arrays.keys import hash_columns

OUTSIDE = "O"


def _is_chunk_label(label: str) -> bool:
    return label == OUTSIDE or label[:2] in ("B-", "I-", "E-", "S-")


def _chunks(labels: pa.Array, first: Int64Array, kinds: dict[str, int]) -> KeyArray:
    """Return a key for each chunk that the labels mark. `kinds` numbers the kinds of chunk, and gains any new one."""
    encoded = labels.dictionary_encode()
    names = encoded.dictionary.to_pylist()
    label = encoded.indices.to_numpy()
    prefix = np.array([name[:1] for name in names], "U1")[label]
    kind = np.array([kinds.setdefault(name[2:], len(kinds)) for name in names], np.int64)[label]
    cut = np.zeros(len(label) + 1, np.bool_)  # before each word
    cut[first] = True
    cut[1:-1] |= (kind[1:] != kind[:-1]) | np.isin(prefix[1:], ["B", "S"]) | np.isin(prefix[:-1], ["E", "S"])
    start = np.flatnonzero(cut[:-1])
    end = np.flatnonzero(cut[1:])
    return hash_columns(start, end, kind[start])[prefix[start] != OUTSIDE]


def label_statistics(predicted: pa.Array, reference: pa.Array, first: Int64Array) -> Counter[str]:
    """Count the labels and chunks that match. `first` has each sentence's first word, plus one end marker."""
    kinds: dict[str, int] = {}
    predicted_chunks = _chunks(predicted, first, kinds)
    reference_chunks = _chunks(reference, first, kinds)
    return Counter(
        correct=int(np.sum(np.array(predicted) == np.array(reference))),
        scored=len(predicted),
        matched=len(np.intersect1d(predicted_chunks, reference_chunks)),
        chunks=len(predicted_chunks) + len(reference_chunks),
        other_labels=sum(not _is_chunk_label(label) for label in reference.unique().to_pylist()),
    )


def label_scores(sums: Counter[str]) -> dict[str, float]:
    """Return the accuracy and, if all the reference's labels mark chunks, their F1."""
    scores = {"accuracy": round(100 * sums["correct"] / max(sums["scored"], 1), 4)}
    if not sums["other_labels"]:
        scores["chunk_f1"] = round(200 * sums["matched"] / max(sums["chunks"], 1), 4)
    return scores
