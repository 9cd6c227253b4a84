"""Cutting rare words into frequent pieces by byte-pair encoding (Sennrich, Haddow and Birch 2016), and joining them.

A word's first piece is spelt as a word is. Each later one starts with CONTINUES, which no token can contain.
"""

import functools
import io
import itertools
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import regex
from numpy.typing import NDArray

from foldwise.text.tokenizer import VERBATIM

CONTINUES = "\t"
START = "▁"  # SentencePiece's mark for the beginning of a word
_CUTTABLE = regex.compile(r"\p{L}[\p{L}\p{M}\p{P}\p{Sk}\p{Join_C}]{0,63}")


@functools.lru_cache(maxsize=1 << 16)
def is_cuttable(word: str) -> bool:
    """Return whether a word may be cut. Numbers, addresses, placeholders and markup may not."""
    return bool(_CUTTABLE.fullmatch(word)) and not VERBATIM.search(word)


def sentence_pieces(lines: Iterable[str], size: int, **options: Any) -> list[tuple[str, float]]:
    """Learn pieces, with scores, by SentencePiece (Kudo and Richardson 2018). `size` includes characters."""
    from sentencepiece import SentencePieceProcessor, SentencePieceTrainer  # only training needs it

    model = io.BytesIO()
    SentencePieceTrainer.train(
        sentence_iterator=iter(lines),
        model_writer=model,
        vocab_size=size + 2,
        hard_vocab_limit=False,
        character_coverage=1.0,
        normalization_rule_name="identity",
        split_by_unicode_script=False,
        bos_id=-1,
        eos_id=-1,
        num_threads=1,
        minloglevel=2,
        **options,
    )
    learnt = SentencePieceProcessor(model_proto=model.getvalue())
    return [(learnt.id_to_piece(number), learnt.get_score(number)) for number in range(1, learnt.get_piece_size())]


def learn_pieces(counts: Mapping[str, int], merges: int) -> str:
    """From the counts of cuttable words, learn up to `merges` pieces, the best first, and then their characters."""
    lines = (f"{word}\t{count}" for word, count in counts.items())
    letters = set("".join(counts))
    scored = sentence_pieces(lines, merges + len(letters), input_format="tsv", model_type="bpe")
    return " ".join(piece for piece, _ in scored)


@functools.lru_cache(maxsize=4)
def _ranks(pieces: str) -> dict[str, int]:
    return {piece: rank for rank, piece in enumerate(pieces.split(" "))}


def _merged(word: str, ranks: dict[str, int]) -> tuple[list[str], dict[str, list[str]]]:
    """Apply BPE's merges, the best first. Return the pieces, and the two halves of each piece that was made."""
    parts = [START, *word]
    halves: dict[str, list[str]] = {}
    while True:
        bigrams = (first + second for first, second in itertools.pairwise(parts))
        merges = [(ranks[bigram], position, bigram) for position, bigram in enumerate(bigrams) if bigram in ranks]
        if not merges:
            return parts, halves
        _, position, merged = min(merges)
        halves[merged] = parts[position : position + 2]
        parts[position : position + 2] = [merged]


def cut(word: str, pieces: str, is_known: Callable[[str], object] = bool) -> list[str]:
    """Cut a word, unless it has a character that the pieces lack. A piece that is not known falls into its halves."""
    ranks = _ranks(pieces)
    if not (is_cuttable(word) and all(letter in ranks for letter in word)):
        return [word]
    parts, halves = _merged(word, ranks)
    subwords: list[str] = []
    while parts:
        part = parts.pop(0)
        spelling = CONTINUES + part if subwords else part.removeprefix(START)
        if part in halves and not is_known(spelling):
            parts[:0] = halves[part]
        elif spelling:
            subwords.append(spelling)
    return subwords


def continuations(is_later: NDArray[np.bool_], can_grow: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """Return which subwords join the word before them. This is the one rule by which subwords are joined.

    A later piece joins a word whose first piece can grow, which a cuttable one can. If it has nothing to continue, as
    after a number or a comma, it begins a word. Sentences may follow each other if none starts with a later piece.
    """
    continues = np.zeros(len(is_later), np.bool_)
    while True:  # each pass gets one further in a run of pieces that could not begin a word, such as a hyphen
        updated = is_later[1:] & (can_grow | continues)[:-1]
        if (updated == continues[1:]).all():
            return continues
        continues[1:] = updated


def continuations_in(subwords: Sequence[str], is_fixed: Sequence[bool] = ()) -> list[bool]:
    """Return the `continuations` of one sentence. A word that begins with a fixed subword cannot grow."""
    is_later = [subword.startswith(CONTINUES) for subword in subwords]
    if not any(is_later):
        return is_later
    can_grow = np.array([is_cuttable(subword.removeprefix(CONTINUES)) for subword in subwords])
    if any(is_fixed):
        can_grow &= np.logical_not(is_fixed)
    return continuations(np.array(is_later), can_grow).tolist()


def whole_words(pieces: Iterable[str]) -> list[str]:
    """Join a sentence's subwords."""
    subwords = list(pieces)
    words: list[str] = []
    for subword, continues in zip(subwords, continuations_in(subwords), strict=True):
        if continues:
            words[-1] += subword.removeprefix(CONTINUES)
        else:
            words.append(subword.removeprefix(CONTINUES))
    return words


def shown(text: str) -> str:
    """Spell later pieces with `##`, for people and for other tools."""
    return text.replace(CONTINUES, "##")
