"""The translation options of a batch of sentences: looked up, merged across tables, scored in isolation and ranked."""

from typing import NamedTuple

import numpy as np

from foldwise.arrays.flat import (
    Array,
    Float32Array,
    Float64Array,
    Int32Array,
    Int64Array,
    KeyArray,
    Ragged,
    join,
    lengths,
    owners,
    ranges,
    row_sums,
    run_starts,
)
from foldwise.arrays.jit import kernel
from foldwise.arrays.keys import NO_KEY, distinct, extend, find_all, hash_columns, hash_rows, key_set
from foldwise.translation.decode.context import Context, context_of
from foldwise.translation.decode.guidance import Guidance, Offered
from foldwise.translation.lm.streams import LinkedWords, stream_tokens
from foldwise.translation.lm.table import NO_CONTEXT, NgramTable, advance
from foldwise.translation.model.features import (
    EXAMPLES,
    LANGUAGE_MODELS,
    NETWORK,
    PHRASES,
    REORDERING,
    TABLES,
    UNKNOWN_PENALTY,
    UNKNOWNS,
    WORDS,
)
from foldwise.translation.model.model import Model
from foldwise.translation.phrases import table as tables
from foldwise.translation.phrases.merging import union
from foldwise.translation.phrases.table import (
    BLOCK_NEXT,
    BLOCK_PREVIOUS,
    ORIENTATIONS,
    WORD_NEXT,
    PhraseTable,
    link_positions,
    pair_keys,
)

LOWEST = -100.0  # the logarithm of a score of zero, as in Moses
SHORTLIST = 4  # times the table limit: so many translations of a phrase are worth scoring with the language models


class Options(NamedTuple):
    """Each source phrase's options are adjacent, and the best comes first."""

    phrase: Int32Array  # [word of the batch, length - 1]: the source phrase that starts there, or -1
    first: Int64Array  # per source phrase, plus one end marker
    score: Float32Array  # the weighted features that need no context
    estimate: Float32Array  # the weighted language models, without context
    reordering: Float32Array  # [option, orientation], weighted
    outlook: KeyArray  # equal for options that score the next phrase's orientation alike
    first_token: Int64Array  # per option, plus one end marker
    tokens: Int32Array  # [language model, target word]
    spelling: KeyArray  # [language model, option]: the key of its tokens


class Choices(NamedTuple):
    options: Options
    pairs: PhraseTable  # one row per option
    context: Context
    features: Float32Array  # [option, feature]: those that need no context, and each orientation's logarithm


@kernel
def span_keys(sentences: Ragged, longest: int) -> KeyArray:
    """Per word and length - 1, the key of the phrase that starts there; NO_KEY past the sentence's end."""
    keys = np.full((len(sentences.items), longest), NO_KEY, np.uint64)
    for sentence in range(len(sentences.first) - 1):
        end = sentences.first[sentence + 1]
        for start in range(sentences.first[sentence], end):
            key = NO_KEY
            for length in range(min(longest, end - start)):
                key = extend(key, sentences.items[start + length])
                keys[start, length] = key
    return keys


def _single_words(words: Int32Array, targets: Ragged, like: PhraseTable) -> PhraseTable:
    """Rows that translate some words with certainty."""
    side, links = Ragged(np.arange(len(words) + 1), words), np.ones(len(targets.items), np.uint32)
    scores, reordering, counts = (np.ones((len(words), column.shape[1]), np.float32) for column in like[-3:])  # type: ignore[union-attr]
    return PhraseTable(hash_rows(side), side, targets, links, scores, reordering, 0 * counts)


def keeps_verbatim(pairs: PhraseTable, marks: Int64Array) -> Array:
    """Which pairs have the same numbers, URLs and placeholders on both sides."""
    source, target = (row_sums(side.first, marks[side.items]) for side in (pairs.source, pairs.target))
    return source == target


@kernel
def _in_isolation(ngrams: NgramTable, phrases: Ragged) -> Float32Array:
    scores = np.zeros(len(phrases.first) - 1, np.float32)
    for phrase in range(len(scores)):
        context = NO_CONTEXT
        for position in range(phrases.first[phrase], phrases.first[phrase + 1]):
            score, context = advance(ngrams, context, phrases.items[position])
            scores[phrase] += score
    return scores


def _tokens(model: Model, pairs: PhraseTable) -> Int32Array:
    text = LinkedWords(pairs.source.items, pairs.target.items, link_positions(pairs))
    tokens = [stream_tokens(lm.stream, text, model.classes) for lm in model.language_models]
    return np.array(tokens, np.int32).reshape(len(tokens), len(pairs.target.items))


def logs(values: Float32Array) -> Float32Array:
    with np.errstate(divide="ignore"):
        return np.maximum(np.log(values), np.float32(LOWEST))


def _stateless(pairs: PhraseTable, copied: Array, weights: Float64Array) -> Array:
    # Summed along rows, not by BLAS, whose rounding would depend on the rest of the batch.
    from_tables = (logs(pairs.scores) * weights[TABLES:]).sum(axis=1)
    return (
        from_tables
        - weights[WORDS] * lengths(pairs.target)
        + weights[PHRASES]
        + weights[UNKNOWNS] * UNKNOWN_PENALTY * copied
    )


def _best(keys: KeyArray, scores: Array, limit: int) -> Array:
    """The rows of each key's best `limit` scores, by key and then best first."""
    order = np.argsort(-scores, kind="stable")
    order = order[np.argsort(keys[order], kind="stable")]
    starts = run_starts(keys[order])
    return order[np.arange(len(order)) - np.flatnonzero(starts)[np.cumsum(starts) - 1] < limit]


def _with_offered(found: PhraseTable, offered: Offered, spans: KeyArray, sentence: Array) -> tuple[PhraseTable, Array]:
    """A phrase with further options gets a key for its sentence alone, also in `spans`. Returns each row's rewards."""
    keys = hash_columns(offered.pairs.keys, offered.sentence)
    private, at = np.unique(keys, return_index=True)
    own = hash_columns(spans.ravel(), np.repeat(sentence, spans.shape[1]))
    np.copyto(spans.ravel(), own, where=find_all(key_set(private), own) >= 0)
    ends = [np.searchsorted(found.keys, offered.pairs.keys[at], side) for side in ("left", "right")]  # type: ignore[call-overload]
    copies = tables.take(found, ranges(ends[0], ends[1] - ends[0]))._replace(keys=np.repeat(private, ends[1] - ends[0]))
    both = join([copies, offered.pairs._replace(keys=keys)])
    _, first, pair = np.unique(pair_keys(both), return_index=True, return_inverse=True)
    rewards = np.zeros((len(first), offered.rewards.shape[1]), np.float32)
    rewards[pair[len(copies.keys) :]] = offered.rewards
    shared = tables.take(found, np.flatnonzero(np.isin(found.keys, spans)))
    return join([shared, tables.take(both, first)]), np.pad(rewards, ((len(shared.keys), 0), (0, 0)))


def _candidates(
    model: Model, sentences: Ragged, spans: KeyArray, weights: Float64Array, guidance: Guidance
) -> tuple[PhraseTable, Array, Array]:
    """The rows worth a closer look, which of them copy a word that has no translation of its own, and their rewards."""
    wanted = distinct(spans.ravel())
    enough = 2 * SHORTLIST * model.search.table_limit
    parts = [table.with_keys(wanted, enough) for table in model.tables]
    found = union(parts, [table.features for table in model.tables])
    rows = np.flatnonzero(keeps_verbatim(found, model.marks)) if model.text.verbatim else np.arange(len(found.keys))
    scores = _stateless(found, np.zeros(1), weights)
    found = tables.take(found, rows[_best(found.keys[rows], scores[rows], SHORTLIST * model.search.table_limit)])
    rewards = np.zeros((len(found.keys), REORDERING - EXAMPLES), np.float32)
    if guidance.offered:
        found, rewards = _with_offered(found, guidance.offered, spans, owners(sentences.first))
    found = join([found, _single_words(guidance.terms, guidance.translations, found)])
    unknown = np.unique(sentences.items[find_all(key_set(distinct(found.keys)), spans[:, 0].copy()) < 0])
    pairs = join([found, _single_words(unknown, Ragged(np.arange(len(unknown) + 1), unknown), found)])
    rewards = np.pad(rewards, ((0, len(pairs.keys) - len(rewards)), (0, 0)))
    return pairs, np.arange(len(pairs.keys)) >= len(found.keys), rewards


def collect(model: Model, sentences: Ragged, weights: Float64Array, guidance: Guidance) -> Choices:
    offered = int(lengths(guidance.offered.pairs.source).max()) if guidance.offered else 0
    spans = span_keys(sentences, max(offered, *(table.longest for table in model.tables)))
    pairs, copied, rewards = _candidates(model, sentences, spans, weights, guidance)
    score = _stateless(pairs, copied, weights) + (rewards * weights[EXAMPLES:REORDERING]).sum(axis=1)
    estimate = np.zeros(len(copied))
    for number, tokens in enumerate(_tokens(model, pairs)):
        ngrams = model.language_models[number].ngrams
        estimate += weights[LANGUAGE_MODELS + number] * _in_isolation(ngrams, Ragged(pairs.target.first, tokens))
    merit = score + estimate
    if model.network is not None:  # it needs the sentence, so until the search a word-for-word model stands in for it
        merit += weights[NETWORK] * logs(pairs.scores[:, model.tables[0].features.index("lex(t|s)")])
    best = _best(pairs.keys, merit, model.search.table_limit)
    pairs = tables.take(pairs, best)
    features = np.zeros((len(best), len(weights)), np.float32)
    features[:, WORDS], features[:, PHRASES], features[:, UNKNOWNS] = (
        -lengths(pairs.target),
        1,
        UNKNOWN_PENALTY * copied[best],
    )
    features[:, EXAMPLES:REORDERING] = rewards[best]
    features[:, REORDERING : REORDERING + pairs.reordering.shape[1]] = logs(pairs.reordering)
    features[:, TABLES:] = logs(pairs.scores)
    reordering = (features[:, REORDERING:LANGUAGE_MODELS] * weights[REORDERING:LANGUAGE_MODELS]).astype(np.float32)
    forward = reordering[:, np.r_[WORD_NEXT:BLOCK_PREVIOUS, BLOCK_NEXT:ORIENTATIONS]]
    starts = np.flatnonzero(run_starts(pairs.keys))
    streams = _tokens(model, pairs)
    spelling = [hash_rows(Ragged(pairs.target.first, tokens)) for tokens in streams]
    options = Options(
        find_all(key_set(pairs.keys[starts]), spans.ravel()).reshape(spans.shape),
        np.append(starts, len(best)),
        score[best].astype(np.float32),
        estimate[best].astype(np.float32),
        np.ascontiguousarray(reordering),
        hash_rows(Ragged(np.arange(len(best) + 1) * forward.shape[1], forward.ravel().view(np.int32))),
        pairs.target.first,
        streams,
        np.array(spelling, np.uint64).reshape(len(streams), len(best)),
    )
    return Choices(options, pairs, context_of(model, sentences, pairs, weights, guidance), features)
