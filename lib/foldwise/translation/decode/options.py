"""The translation options of a batch of sentences: looked up, merged across tables, scored in isolation and ranked."""

from typing import NamedTuple

import numpy as np

from foldwise.arrays.flat import (
    Array,
    BoolArray,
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
from foldwise.translation.decode.guidance import Guidance, Offered
from foldwise.translation.decode.hypotheses import Options
from foldwise.translation.features import neural
from foldwise.translation.lm.streams import LinkedWords, stream_tokens
from foldwise.translation.lm.table import NO_CONTEXT, NgramTable, advance
from foldwise.translation.model.layout import (
    EXAMPLE_FEATURE,
    EXAMPLE_REWARDS,
    PHRASE_PENALTY,
    UNKNOWN_FEATURE,
    UNKNOWN_PENALTY,
    WORD_PENALTY,
    Layout,
    language_model_name,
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


class Choices(NamedTuple):
    options: Options
    pairs: PhraseTable  # one row per option
    is_copy: BoolArray  # per option: whether it passes through a word that has no translation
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


def _stateless(pairs: PhraseTable, copied: Array, weights: Float64Array, layout: Layout) -> Array:
    # Summed along rows, not by BLAS, whose rounding would depend on the rest of the batch.
    from_tables = (logs(pairs.scores) * weights[layout.tables]).sum(axis=1)
    return (
        from_tables
        - weights[layout.index(WORD_PENALTY)] * lengths(pairs.target)
        + weights[layout.index(PHRASE_PENALTY)]
        + weights[layout.index(UNKNOWN_FEATURE)] * UNKNOWN_PENALTY * copied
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
    scores = _stateless(found, np.zeros(1), weights, Layout(model))
    found = tables.take(found, rows[_best(found.keys[rows], scores[rows], SHORTLIST * model.search.table_limit)])
    rewards = np.zeros((len(found.keys), EXAMPLE_REWARDS), np.float32)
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
    layout = Layout(model)
    score = _stateless(pairs, copied, weights, layout) + (rewards * weights[layout[EXAMPLE_FEATURE]]).sum(axis=1)
    estimate = np.zeros(len(copied))
    for number, tokens in enumerate(_tokens(model, pairs)):
        ngrams = model.language_models[number].ngrams
        estimate += weights[layout.index(language_model_name(number))] * _in_isolation(
            ngrams, Ragged(pairs.target.first, tokens)
        )
    merit = score + estimate
    if neural.FEATURE.weight_name in layout.names:
        # The network needs the sentence, so until the search a word-for-word model stands in for it.
        merit += weights[layout.index(neural.FEATURE.weight_name)] * logs(
            pairs.scores[:, model.tables[0].features.index("lex(t|s)")]
        )
    best = _best(pairs.keys, merit, model.search.table_limit)
    pairs = tables.take(pairs, best)
    features = np.zeros((len(best), len(weights)), np.float32)
    features[:, layout.index(WORD_PENALTY)] = -lengths(pairs.target)
    features[:, layout.index(PHRASE_PENALTY)] = 1
    features[:, layout.index(UNKNOWN_FEATURE)] = UNKNOWN_PENALTY * copied[best]
    features[:, layout[EXAMPLE_FEATURE]] = rewards[best]
    features[:, layout.reordering][:, : pairs.reordering.shape[1]] = logs(pairs.reordering)
    features[:, layout.tables] = logs(pairs.scores)
    reordering = (features[:, layout.reordering] * weights[layout.reordering]).astype(np.float32)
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
    return Choices(options, pairs, copied[best], features)
