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
from foldwise.translation.decode.guidance import Guidance, OfferedOptions
from foldwise.translation.decode.hypotheses import TranslationOptions
from foldwise.translation.features import neural
from foldwise.translation.lm.cache import advance_cached, empty_caches
from foldwise.translation.lm.streams import LinkedWords, stream_tokens
from foldwise.translation.lm.table import NO_CONTEXT, NgramTable
from foldwise.translation.model.layout import (
    EXAMPLE_FEATURE,
    EXAMPLE_REWARDS,
    PHRASE_PENALTY,
    UNKNOWN_FEATURE,
    UNKNOWN_PENALTY,
    WORD_PENALTY,
    WeightLayout,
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
# So many translations of a phrase, times the table limit, are worth scoring with the language models:
COMMONEST = 2  # from a packed table, which has the commonest first
SHORTLIST = 4  # from other tables, by their scores


class CollectedOptions(NamedTuple):
    """The translation options of a batch: for the search, and for reading its results."""

    options: TranslationOptions
    pairs: PhraseTable  # one row per option
    is_copy: BoolArray  # per option: whether it passes through a word that has no translation
    features: Float32Array  # [option, feature]: those that need no context, and each orientation's logarithm


@kernel
def span_keys(sentences: Ragged, longest: int) -> KeyArray:
    """Return, per word and length - 1, the key of the phrase that starts there; NO_KEY past the sentence's end."""
    keys = np.full((len(sentences.items), longest), NO_KEY, np.uint64)
    for sentence in range(len(sentences.first) - 1):
        end = sentences.first[sentence + 1]
        for start in range(sentences.first[sentence], end):
            key = NO_KEY
            for length in range(min(longest, end - start)):
                key = extend(key, sentences.items[start + length])
                keys[start, length] = key
    return keys


def _certain_pairs(words: Int32Array, targets: Ragged, like: PhraseTable) -> PhraseTable:
    """Make rows that translate single words with certainty, with the columns of another table."""
    sources = Ragged(np.arange(len(words) + 1), words)
    return PhraseTable(
        keys=hash_rows(sources),
        source=sources,
        target=targets,
        links=np.ones(len(targets.items), np.uint32),
        scores=np.ones((len(words), like.scores.shape[1]), np.float32),
        reordering=np.ones((len(words), like.reordering.shape[1]), np.float32),
        counts=np.zeros((len(words), like.counts.shape[1]), np.float32),
    )


def keeps_verbatim(pairs: PhraseTable, marks: Int64Array) -> Array:
    """Tell which pairs have the same numbers, URLs and placeholders on both sides."""
    source_marks = row_sums(pairs.source.first, marks[pairs.source.items])
    target_marks = row_sums(pairs.target.first, marks[pairs.target.items])
    return source_marks == target_marks


@kernel
def _lm_scores_in_isolation(ngrams: NgramTable, cache: Array, phrases: Ragged) -> Float32Array:
    scores = np.zeros(len(phrases.first) - 1, np.float32)
    for phrase in range(len(scores)):
        context = NO_CONTEXT
        for position in range(phrases.first[phrase], phrases.first[phrase + 1]):
            score, context = advance_cached(ngrams, cache, context, phrases.items[position])
            scores[phrase] += score
    return scores


def _lm_tokens(model: Model, pairs: PhraseTable) -> Int32Array:
    """Return the pairs' target words as each language model sees them: [language model, target word]."""
    text = LinkedWords(pairs.source.items, pairs.target.items, link_positions(pairs))
    tokens = [stream_tokens(lm.stream, text, model.classes) for lm in model.language_models]
    return np.array(tokens, np.int32).reshape(len(tokens), len(pairs.target.items))


def logs(values: Float32Array) -> Float32Array:
    with np.errstate(divide="ignore"):
        return np.maximum(np.log(values), np.float32(LOWEST))


def as_columns(values: Array) -> Array:
    """Give a feature's values a column each, even if it has only one."""
    return values if values.ndim == 2 else values[:, None]


@kernel
def _weighted_rows(values: Array, weights: Float64Array) -> Float64Array:
    """Not by BLAS, whose rounding would depend on the rest of the batch."""
    totals = np.zeros(len(values))
    for row in range(len(values)):
        for column in range(len(weights)):
            totals[row] += weights[column] * values[row, column]
    return totals


def weighted(values: Array, weights: Float64Array) -> Float64Array:
    """Return the weighted sum of each row of a feature's values."""
    columns = as_columns(values)
    if columns.shape[1] != len(weights):
        raise ValueError(f"{len(weights)} weights do not fit {columns.shape[1]} values")
    precision = np.float32 if values.dtype == np.float32 else np.float64
    return _weighted_rows(np.require(columns, precision, ["C", "W"]), np.array(weights, np.float64))


def _row_totals(values: Array) -> Float64Array:
    return weighted(values, np.ones(values.shape[1]))


def _table_and_penalty_scores(pairs: PhraseTable, is_copy: Array, weights: Float64Array, layout: WeightLayout) -> Array:
    return (
        weighted(logs(pairs.scores), weights[layout.tables])
        - weights[layout.index(WORD_PENALTY)] * lengths(pairs.target)
        + weights[layout.index(PHRASE_PENALTY)]
        + weights[layout.index(UNKNOWN_FEATURE)] * UNKNOWN_PENALTY * is_copy
    )


@kernel
def _best_of_each_run(order: Int64Array, first: Int64Array, scores: Float64Array, limit: int) -> Int64Array:
    """Return the best `limit` rows of each run of `order`, by insertion sort. Of equal scores, the earlier wins."""
    best = np.empty(len(order), np.int64)
    end = 0
    for run in range(len(first) - 1):
        start = end
        for row in order[first[run] : first[run + 1]]:
            if end - start < limit:
                end += 1
            elif scores[row] <= scores[best[end - 1]]:
                continue
            place = end - 1
            while place > start and scores[best[place - 1]] < scores[row]:
                best[place] = best[place - 1]
                place -= 1
            best[place] = row
    return best[:end]


def _best_rows(keys: KeyArray, scores: Float64Array, limit: int) -> Array:
    """Return the rows of each key's best `limit` scores, by key and then best first."""
    order = np.argsort(keys, kind="stable")  # they are nearly in order already
    first = np.append(np.flatnonzero(run_starts(keys[order])), len(keys))
    return _best_of_each_run(order, first, scores, limit)


def _with_offered(
    pairs: PhraseTable, offered: OfferedOptions, spans: KeyArray, sentence_of_word: Array
) -> tuple[PhraseTable, Array]:
    """Add the offered pairs, and return each row's rewards too.

    A phrase with further options gets a private key, for its sentence alone. That replaces its key in `spans`.
    """
    offered_keys = hash_columns(offered.pairs.keys, offered.sentence)
    private_keys, first_offers = np.unique(offered_keys, return_index=True)
    private_spans = hash_columns(spans.ravel(), np.repeat(sentence_of_word, spans.shape[1]))
    has_offers = find_all(key_set(private_keys), private_spans) >= 0
    np.copyto(spans.ravel(), private_spans, where=has_offers)

    # The tables' pairs of those phrases are copied under the private keys, and win over an offer of the same pair.
    shared_keys = offered.pairs.keys[first_offers]
    first_rows = np.searchsorted(pairs.keys, shared_keys, "left")
    row_counts = np.searchsorted(pairs.keys, shared_keys, "right") - first_rows
    copies = tables.take(pairs, ranges(first_rows, row_counts))._replace(keys=np.repeat(private_keys, row_counts))
    private = join([copies, offered.pairs._replace(keys=offered_keys)])
    _, distinct_rows, pair_of_row = np.unique(pair_keys(private), return_index=True, return_inverse=True)
    rewards = np.zeros((len(distinct_rows), offered.rewards.shape[1]), np.float32)
    rewards[pair_of_row[len(copies.keys) :]] = offered.rewards

    is_needed = find_all(key_set(distinct(spans.ravel())), pairs.keys) >= 0
    shared = tables.take(pairs, np.flatnonzero(is_needed))
    return join([shared, tables.take(private, distinct_rows)]), np.pad(rewards, ((len(shared.keys), 0), (0, 0)))


def _shortlist(model: Model, spans: KeyArray, weights: Float64Array) -> PhraseTable:
    """Look up the spans in all tables, and keep the pairs that the tables' scores rank best."""
    keys = distinct(spans.ravel())
    by_table = [table.with_keys(keys, int(COMMONEST * model.search.table_limit)) for table in model.tables]
    pairs = union(by_table, [table.features for table in model.tables])
    rows = np.flatnonzero(keeps_verbatim(pairs, model.marks)) if model.text.verbatim else np.arange(len(pairs.keys))
    if len(model.tables) == 1 and model.tables[0].is_packed:
        return tables.take(pairs, rows)
    scores = _table_and_penalty_scores(pairs, np.zeros(1), weights, WeightLayout(model))
    return tables.take(pairs, rows[_best_rows(pairs.keys[rows], scores[rows], SHORTLIST * model.search.table_limit)])


def _candidates(
    model: Model, sentences: Ragged, spans: KeyArray, weights: Float64Array, guidance: Guidance
) -> tuple[PhraseTable, Array, Array]:
    """Return the pairs worth a closer look, which of them copy a word that has no translation, and their rewards."""
    known = _shortlist(model, spans, weights)
    rewards = np.zeros((len(known.keys), EXAMPLE_REWARDS), np.float32)
    if guidance.offered:
        known, rewards = _with_offered(known, guidance.offered, spans, owners(sentences.first))
    known = join([known, _certain_pairs(guidance.terms, guidance.translations, known)])

    word_keys = spans[:, 0].copy()
    is_unknown = find_all(key_set(distinct(known.keys)), word_keys) < 0
    unknown_words = np.unique(sentences.items[is_unknown])
    themselves = Ragged(np.arange(len(unknown_words) + 1), unknown_words)
    pairs = join([known, _certain_pairs(unknown_words, themselves, known)])
    is_copy = np.arange(len(pairs.keys)) >= len(known.keys)
    rewards = np.pad(rewards, ((0, len(pairs.keys) - len(rewards)), (0, 0)))
    return pairs, is_copy, rewards


def _lm_estimates(model: Model, pairs: PhraseTable, weights: Float64Array, layout: WeightLayout) -> Float64Array:
    """Return each language model's weighted score of each target phrase, without context: [pair, model]."""
    caches = empty_caches(len(model.language_models))
    estimates = np.zeros((len(pairs.keys), len(caches)))
    for number, tokens in enumerate(_lm_tokens(model, pairs)):
        phrases = Ragged(pairs.target.first, tokens)
        scores = _lm_scores_in_isolation(model.language_models[number].ngrams, caches[number], phrases)
        estimates[:, number] = weights[layout.index(language_model_name(number))] * scores
    return estimates


def _feature_values(pairs: PhraseTable, is_copy: Array, rewards: Array, layout: WeightLayout) -> Float32Array:
    """Return `CollectedOptions.features`."""
    values = np.zeros((len(pairs.keys), layout.size), np.float32)
    values[:, layout.index(WORD_PENALTY)] = -lengths(pairs.target)
    values[:, layout.index(PHRASE_PENALTY)] = 1
    values[:, layout.index(UNKNOWN_FEATURE)] = UNKNOWN_PENALTY * is_copy
    values[:, layout[EXAMPLE_FEATURE]] = rewards
    values[:, layout.reordering][:, : pairs.reordering.shape[1]] = logs(pairs.reordering)
    values[:, layout.tables] = logs(pairs.scores)
    return values


def _for_search(
    model: Model, pairs: PhraseTable, spans: KeyArray, scores: Array, lm_estimates: Array, reordering: Float32Array
) -> TranslationOptions:
    """Index the ranked pairs by their spans, and hash what recombination compares."""
    count = len(pairs.keys)
    first_options = np.flatnonzero(run_starts(pairs.keys))
    next_scores = reordering[:, np.r_[WORD_NEXT:BLOCK_PREVIOUS, BLOCK_NEXT:ORIENTATIONS]]
    next_score_bits = Ragged(np.arange(count + 1) * next_scores.shape[1], next_scores.ravel().view(np.int32))
    return TranslationOptions(
        phrase=find_all(key_set(pairs.keys[first_options]), spans.ravel()).reshape(spans.shape),
        first=np.append(first_options, count),
        score=scores.astype(np.float32),
        lm_estimate=_row_totals(lm_estimates).astype(np.float32),
        lm_estimates=lm_estimates.astype(np.float32),
        reordering=np.ascontiguousarray(reordering),
        next_reordering_key=hash_rows(next_score_bits),
        first_token=pairs.target.first,
        tokens=_lm_tokens(model, pairs),
    )


def collect(model: Model, sentences: Ragged, weights: Float64Array, guidance: Guidance) -> CollectedOptions:
    """Collect the best `table_limit` translation options of every span of a batch."""
    layout = WeightLayout(model)
    longest_offered = int(lengths(guidance.offered.pairs.source).max()) if guidance.offered else 0
    longest_in_tables = max(table.longest for table in model.tables)
    spans = span_keys(sentences, max(longest_offered, longest_in_tables))
    pairs, is_copy, rewards = _candidates(model, sentences, spans, weights, guidance)

    weighted_rewards = weighted(rewards, weights[layout[EXAMPLE_FEATURE]])
    scores = _table_and_penalty_scores(pairs, is_copy, weights, layout) + weighted_rewards
    lm_estimates = _lm_estimates(model, pairs, weights, layout)
    ranking_scores = scores + _row_totals(lm_estimates)
    if neural.FEATURE.weight_name in layout.names:
        # The network needs the sentence, so until the search a word-for-word model stands in for it.
        lexical_scores = logs(pairs.scores[:, model.tables[0].features.index("lex(t|s)")])
        ranking_scores += weights[layout.index(neural.FEATURE.weight_name)] * lexical_scores
    for function, parameters in model.features:
        if function.estimate:
            ranking_scores += weighted(function.estimate(parameters, pairs), weights[layout[function.weight_name]])
    best = _best_rows(pairs.keys, ranking_scores, model.search.table_limit)

    pairs = tables.take(pairs, best)
    features = _feature_values(pairs, is_copy[best], rewards[best], layout)
    reordering = (features[:, layout.reordering] * weights[layout.reordering]).astype(np.float32)
    options = _for_search(model, pairs, spans, scores[best], lm_estimates[best], reordering)
    return CollectedOptions(options, pairs, is_copy[best], features)
