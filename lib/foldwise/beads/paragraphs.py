"""Cutting a paragraph and its translation into sentence pairs."""

import numpy as np

from foldwise.beads.aligning import Knowledge, align
from foldwise.beads.words import text_of
from foldwise.text.markup import OPEN, encode
from foldwise.text.sentences import parts_of

LEAST_PROBABILITY = 0.6  # of a bead that stands alone. Less likely neighbours stay together.
LEAST_MEAN_PROBABILITY = 0.75  # of all the beads. In news, 99% of paragraphs reach it, and a third of unrelated ones.
MOST_SKIPPED = 0.25  # the share of either side's characters without a partner, beyond which it is no translation


def _sentences(paragraph: str, language: str | None) -> list[str]:
    """Return the sentences with their markup. Those that a pair of tags spans stay together."""
    encoded = encode(paragraph, lambda _written, _word: False)
    sentences = []
    pending = ""
    open_tags = 0
    for part, is_sentence in parts_of(encoded, language):
        pending += part if is_sentence or pending else ""
        marks = [encoded.mark(code) for code in part if code >= "\U00100000"]
        open_tags += sum(1 if mark.kind == OPEN else -1 for mark in marks if mark.partner >= 0)
        if is_sentence and open_tags == 0:
            sentences.append(encoded.restored(pending).strip())
            pending = ""
    return list(filter(None, [*sentences, encoded.restored(pending).strip()]))


def cut_paragraphs(source: str, target: str, source_lang: str | None, target_lang: str | None) -> list[tuple[str, str]]:
    """Return two or more pairs in order, or [] if there is no sure cut. A sentence without a partner is left out."""
    sources = _sentences(source, source_lang)
    targets = _sentences(target, target_lang)
    if min(len(sources), len(targets)) < 2:
        return []
    source_text = text_of(sources)
    target_text = text_of(targets)
    length_ratio = target_text.characters.sum() / source_text.characters.sum()
    beads = align(source_text, target_text, Knowledge(length_ratio=float(length_ratio)))
    is_sure = beads.probability >= LEAST_PROBABILITY
    cuts = np.flatnonzero(is_sure[:-1] | is_sure[1:]) + 1
    if len(cuts) == 0 or beads.probability.mean() < LEAST_MEAN_PROBABILITY:
        return []
    firsts = [0, *cuts]
    lasts = [*(cuts - 1), -1]

    def pieces(sentences: list[str], starts: np.ndarray, ends: np.ndarray) -> list[str]:
        return [" ".join(sentences[start:end]) for start, end in zip(starts[firsts], ends[lasts], strict=True)]

    source_pieces = pieces(sources, beads.source_start, beads.source_end)
    target_pieces = pieces(targets, beads.target_start, beads.target_end)
    for kept, sentences in ((source_pieces, sources), (target_pieces, targets)):
        if sum(map(len, kept)) < (1 - MOST_SKIPPED) * sum(map(len, sentences)):
            return []
    return list(zip(source_pieces, target_pieces, strict=True))
