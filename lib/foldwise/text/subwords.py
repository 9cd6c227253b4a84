"""Cutting rare words into frequent pieces by byte-pair encoding (Sennrich, Haddow and Birch 2016), and joining them.

A word's first piece is spelt as a word is. Each later one starts with CONTINUES, which no token can contain.
"""

import functools
import io
import itertools
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import regex

from foldwise.text.tokenizer import VERBATIM

CONTINUES = "\t"
START = "▁"  # SentencePiece's mark for the beginning of a word
_CUTTABLE = regex.compile(r"\p{L}[\p{L}\p{M}\p{P}\p{Sk}\p{Join_C}]{0,63}")


@functools.lru_cache(maxsize=1 << 16)
def is_cuttable(word: str) -> bool:
    """Numbers, addresses, placeholders and markup are not."""
    return bool(_CUTTABLE.fullmatch(word)) and not VERBATIM.search(word)


def sentence_pieces(lines: Iterable[str], size: int, **options: Any) -> list[tuple[str, float]]:
    """What SentencePiece learns (Kudo and Richardson 2018): pieces, with scores. `size` includes characters."""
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
    """From how often some cuttable words occur: up to `merges` pieces, the best first, and then their characters."""
    lines, letters = (f"{word}\t{count}" for word, count in counts.items()), set("".join(counts))
    found = sentence_pieces(lines, merges + len(letters), input_format="tsv", model_type="bpe")
    return " ".join(piece for piece, _ in found)


@functools.lru_cache(maxsize=4)
def _ranks(pieces: str) -> dict[str, int]:
    return {piece: rank for rank, piece in enumerate(pieces.split(" "))}


def cut(word: str, pieces: str, is_known: Callable[[str], object] = bool) -> list[str]:
    """A word with a character that the pieces lack stays whole. A piece that is not known falls into its two halves."""
    ranks = _ranks(pieces)
    if not (is_cuttable(word) and all(letter in ranks for letter in word)):
        return [word]
    parts, halves = [START, *word], {}
    while found := [(ranks[a + b], i) for i, (a, b) in enumerate(itertools.pairwise(parts)) if a + b in ranks]:
        at = min(found)[1]
        halves[parts[at] + parts[at + 1]] = parts[at : at + 2]
        parts[at : at + 2] = [parts[at] + parts[at + 1]]
    done: list[str] = []
    while parts:
        part = parts.pop(0)
        spelling = CONTINUES + part if done else part.removeprefix(START)
        if part in halves and not is_known(spelling):
            parts[:0] = halves[part]
        elif spelling:
            done.append(spelling)
    return done


def whole_words(pieces: Iterable[str]) -> list[str]:
    """A later piece that has nothing to continue, as after a number or a comma, begins a word."""
    words: list[str] = []
    is_open = False
    for piece in pieces:
        if piece.startswith(CONTINUES) and is_open:
            words[-1] += piece[1:]
        else:
            words.append(piece.removeprefix(CONTINUES))
            is_open = is_cuttable(words[-1])
    return words


def shown(text: str) -> str:
    """For people and for other tools, later pieces start with `##`."""
    return text.replace(CONTINUES, "##")
