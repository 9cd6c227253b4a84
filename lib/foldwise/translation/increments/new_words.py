"""Turning added pairs into an earlier model's words. Those keep their ids, and new ones come after them."""

from typing import NamedTuple

import numpy as np

from foldwise.arrays.flat import Array, Int64Array, Ragged, expanded, lengths, ragged
from foldwise.arrays.keys import sum_by
from foldwise.cluster.exchanges import reduced
from foldwise.corpus.bitext import Bitext
from foldwise.corpus.stages import Corpus
from foldwise.corpus.vocabulary import RESERVED, Vocabulary
from foldwise.translation.decode.text import Codec
from foldwise.translation.model.model import Model
from foldwise.translation.training.wording import join_corpus

SOURCE, TARGET, ALONE = range(3)  # the texts of a corpus


class _Cuts(NamedTuple):
    """Of one side's tokens. After the tokens come the same again, as they are at the start of a sentence."""

    parts: Ragged  # the ids of each one's words
    whole: Int64Array  # its own id


class NewWords(NamedTuple):
    corpus: Corpus  # in the model's words, with the grown vocabulary
    tokens: list[int]  # how many each side of its pairs had


def _with_starts_apart(text: Ragged, token_count: int) -> Ragged:
    """Give each sentence's first token an id of its own."""
    items = text.items.copy()
    items[text.first[:-1]] += token_count
    return Ragged(text.first, items)


def _cuts(tokens: list[str], counts: Array, is_target: bool, codec: Codec, ids: dict[str, int]) -> _Cuts:
    """Cut the tokens that have a count, and add their new words to `ids`.

    The model truecases a first token, since it has seen more text than the sample that was prepared.
    """

    def id_of(word: str) -> int:
        return ids.setdefault(word, RESERVED + len(ids))

    parts: list[list[int]] = [[]] * len(counts)
    whole = np.zeros(len(counts), np.int64)
    for number in np.flatnonzero(counts).tolist():
        is_first, token_id = divmod(number, len(tokens))
        token = codec.cased([tokens[token_id]], is_target=is_target)[0] if is_first else tokens[token_id]
        whole[number] = id_of(token)
        parts[number] = list(map(id_of, codec.parts(token, is_target)))
    return _Cuts(ragged(parts), whole)


def _word_counts(cuts: _Cuts, token_counts: Array, size: int) -> Int64Array:
    """A token that is cut is counted as well as its parts, as it is in a full training."""
    sizes = lengths(cuts.parts)
    of_parts = sum_by(cuts.parts.items, np.repeat(token_counts, sizes), size)
    return of_parts + sum_by(cuts.whole, token_counts * (sizes > 1), size)


def in_words_of(model: Model, corpus: Corpus) -> NewWords:
    """Join, cut and number the tokens of a corpus as the model does those of new text."""
    if model.text.units:
        corpus = join_corpus(corpus, model.text.units)
    tokens = corpus.lexicon.vocabulary.words
    token_count = len(tokens)

    def count_tokens(block: Bitext, alone: Ragged) -> Array:
        texts = (_with_starts_apart(text, token_count) for text in (block.source, block.target, alone))
        return np.stack([np.bincount(text.items, minlength=2 * token_count) for text in texts])

    counts = reduced(corpus.bitext.map(count_tokens, corpus.alone), np.add.reduce)
    known = model.vocabulary
    ids = dict(known.ids)
    codec = Codec(model.text, known)
    source = _cuts(tokens, counts[SOURCE], False, codec, ids)
    target = _cuts(tokens, counts[TARGET] + counts[ALONE], True, codec, ids)

    size = RESERVED + len(ids)
    source_counts, target_counts = np.pad([known.source_counts, known.target_counts], ((0, 0), (0, size - len(known))))
    source_counts = source_counts + _word_counts(source, counts[SOURCE], size)
    target_counts = target_counts + _word_counts(target, counts[TARGET], size)
    # The model may have counted the further text already.
    target_counts = np.maximum(target_counts, _word_counts(target, counts[ALONE], size))
    vocabulary = Vocabulary([*known.words[:RESERVED], *ids], source_counts, target_counts)
    shared = corpus.bitext.context.broadcast((source.parts, target.parts))

    def in_words(text: Ragged, side: int) -> Ragged:
        return expanded(_with_starts_apart(text, token_count), shared.value[side])

    def pairs_in_words(block: Bitext) -> Bitext:
        return block._replace(source=in_words(block.source, SOURCE), target=in_words(block.target, TARGET))

    worded = corpus._replace(
        bitext=corpus.bitext.map(pairs_in_words),
        alone=corpus.alone.map(lambda text: in_words(text, TARGET)),
        lexicon=corpus.lexicon._replace(vocabulary=vocabulary),
    )
    return NewWords(worded, counts[:ALONE].sum(axis=1).tolist())
