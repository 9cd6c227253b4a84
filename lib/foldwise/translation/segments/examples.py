"""Translation options from examples: a sentence's fuzzy matches, and the corrections that share words with it.

Each example is aligned when it is needed, and gives the phrase pairs whose source the sentence has (Li, Way and Liu
2014; Denkowski, Dyer and Lavie 2014).
"""

import functools
import itertools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from foldwise.arrays.flat import Array, Ragged, lengths, offsets, owners, slices
from foldwise.arrays.keys import distinct, find_all, hash_columns, hash_rows, key_set
from foldwise.corpus.bitext import Bitext
from foldwise.corpus.links import link_positions
from foldwise.corpus.vocabulary import UNKNOWN, signatures, verbatim_marks
from foldwise.translation.align.lexicon import Aligner, Linked, aligner_of, count_links, link, stem_keys
from foldwise.translation.align.models import JUMPS
from foldwise.translation.decode.guidance import OfferedOptions
from foldwise.translation.decode.options import span_keys
from foldwise.translation.decode.text import Codec
from foldwise.translation.features import fidelity
from foldwise.translation.memory.corrections import is_close_correction
from foldwise.translation.memory.index import Match
from foldwise.translation.memory.relinking import relinked
from foldwise.translation.model.model import Model
from foldwise.translation.phrases import table as tables
from foldwise.translation.phrases.extraction import SOURCE_START, TARGET_START, occurrences, phrase_keys
from foldwise.translation.phrases.links import (
    link_masks,
    linked_source_bits,
    unlinked_source_score,
    unlinked_target_score,
)
from foldwise.translation.phrases.merging import MISSING
from foldwise.translation.phrases.scoring import is_probability, orientation_probabilities
from foldwise.translation.phrases.table import (
    ORIENTATION_GROUPS,
    PhraseTable,
)

LONGEST = 10  # words on either side of a phrase pair
SHARPNESS = 2  # a fuzzy match counts as its match rate to this power
FADING = 0.7  # a correction counts this much less for each newer one with the same source phrase
CLOSE_WEIGHT = 10  # a close correction counts as so many of the others
UNSEEN_WEIGHT = 1.5  # the weight of all the translations that no correction has shown
# A correction that the model did not expect is a choice, and must outweigh the model's habit.
EXPECTED_SURPRISE = 2.0  # nats: a word that surprises the aligner no more than this earns nothing
MOST_SURPRISE = 8.0  # nats: the most that one word earns
LOOSE_EDGE_FACTOR = 0.3  # what is left of a pair's weight for each edge at which a word is not linked
NEW_PAIR_PROBABILITY = 0.6  # each phrase probability of a pair that the tables lack
LEAST_LOG_WEIGHT = -80  # nats: the floor of a lexical weight, which float32 still holds
UNITS_PER_NAT = 256  # logarithms are summed in fixed point
NO_AGE = -1  # the age of an example that is not a correction


class TranslationExample(NamedTuple):
    match: Match
    source: list[str]  # in the model's words
    target: list[str]

    def in_case_of(self, words: list[str]) -> "TranslationExample":
        """Spell its source as a sentence does. `Server Address` is `server address`, but `US` is not `us`."""
        spellings = {word.lower(): word for word in words if word.istitle() or word.islower()}
        source = [
            spellings.get(word.lower(), word) if (word.istitle() or word.islower()) and word not in words else word
            for word in self.source
        ]
        if source and self.source[0].istitle():  # its translation then has a capital too, which the sentence may lack
            source[0] = self.source[0]
        return self._replace(source=source)


def _table_aligner(model: Model) -> Aligner:
    """Make an aligner for a model that keeps none, from the translations of single words in its table."""
    first_word = np.arange(len(model.vocabulary) + 1)
    single_words = Ragged(first_word, first_word[:-1].astype(np.int32))
    pairs = model.tables[0].with_keys(hash_rows(single_words))
    pair, target = tables.link_positions(pairs)  # each source is one word, so its position is its pair's number
    first_link = offsets(np.bincount(pair, minlength=len(pairs.keys)))
    links = Ragged(first_link, (target - pairs.target.first[pair]).astype(np.int32))
    block = Bitext(first_link[1:], pairs.source, pairs.target, links)
    keys = stem_keys(model.vocabulary.words, model.stem_letters)
    pair_counts = np.maximum(pairs.counts[:, tables.PAIR_COUNT], 1).astype(np.int64)
    by_stem, by_pair, _ = count_links(block, keys, pair_counts)
    return aligner_of(by_stem, by_pair, np.zeros((2, JUMPS)))


class Linker:
    """Aligns the words of sentence pairs with what a model has learnt."""

    def __init__(self, model: Model) -> None:
        self.model = model

    @functools.cached_property
    def _aligner(self) -> Aligner:
        return self.model.aligner or _table_aligner(self.model)

    def link(self, codec: Codec, source: Ragged, target: Ragged) -> Linked:
        word_ids, renumbered = np.unique(np.concatenate([source.items, target.items]), return_inverse=True)
        source_words, target_words = np.split(renumbered.astype(np.int32), [len(source.items)])
        keys = stem_keys(codec.spell(word_ids), self.model.stem_letters)
        return link(self._aligner, keys, Ragged(source.first, source_words), Ragged(target.first, target_words))

    def link_examples(self, codec: Codec, examples: Sequence[TranslationExample]) -> Linked:
        """Link as `link` does. The links of close corrections are then mended, since so much rests on them."""
        source = codec.encode([example.source for example in examples])
        target = codec.encode([example.target for example in examples])
        corrections = [number for number, example in enumerate(examples) if is_close_correction(example.match)]
        traces = self.model.feature_parameters(fidelity.FEATURE)
        return relinked(self.link(codec, source, target), source, target, corrections, traces)


class _ExamplePhrases(NamedTuple):
    """Occurrences of phrase pairs in the examples."""

    example: Array
    spans: Array  # within the example, as in `PhraseOccurrences`
    source: Array  # [occurrence, start and length] in the examples' flat words
    target: Array
    orientations: Array


def _span_sums(values: Array, spans: Array) -> Array:
    """Sum the values in each span. They are whole numbers, so the rest of the batch cannot change their rounding."""
    totals = offsets(values)
    return totals[spans.sum(axis=1)] - totals[spans[:, 0]]


def _flat_spans(words: Ragged, example: Array, spans: Array, start_column: int) -> Array:
    """Return one side's spans as starts and lengths in the examples' flat words."""
    starts = spans[:, start_column].astype(np.int64)
    ends = spans[:, start_column + 1].astype(np.int64)
    return np.column_stack([words.first[example] + starts, ends - starts])


def _verbatim_marks(model: Model, codec: Codec, block: Bitext) -> list[Array]:
    """Return for each source word, and for each target word, the mark of what in it must be kept verbatim."""
    known = len(model.vocabulary)
    marks_of = verbatim_marks if model.text.tokenizer == "none" else signatures
    new_marks = np.append(marks_of(codec.new_words), 0)
    marks = []
    for ids in (block.source.items, block.target.items):
        if_known = model.marks[np.minimum(ids, known - 1)]
        if_new = new_marks[np.maximum(ids - known, -1)]
        marks.append(np.where(ids < known, if_known, if_new))
    return marks


def _usable_phrases(block: Bitext, sentence_of: Array, sentences: Ragged, marks: Sequence[Array]) -> _ExamplePhrases:
    """Extract the pairs whose source is in their example's sentence, and that keep what must be kept verbatim."""
    extracted = occurrences(block, LONGEST)
    example = owners(extracted.first)
    sentence_of_span = np.repeat(owners(sentences.first), LONGEST)
    wanted = hash_columns(span_keys(sentences, LONGEST).ravel(), sentence_of_span)
    keys = hash_columns(phrase_keys(block.source, extracted, SOURCE_START), sentence_of[example])
    rows = np.flatnonzero(find_all(key_set(distinct(wanted)), keys) >= 0)
    example = example[rows]
    spans = extracted.spans[rows]
    source = _flat_spans(block.source, example, spans, SOURCE_START)
    target = _flat_spans(block.target, example, spans, TARGET_START)
    keeps = _span_sums(marks[0], source) == _span_sums(marks[1], target)
    orientations = extracted.orientations[rows[keeps]]
    return _ExamplePhrases(example[keeps], spans[keeps], source[keeps], target[keeps], orientations)


def _lexical_weights(word_probabilities: Array, spans: Array) -> Array:
    fixed_logs = np.rint(UNITS_PER_NAT * np.log(word_probabilities)).astype(np.int64)
    log_weights = _span_sums(fixed_logs, spans) / UNITS_PER_NAT
    return np.exp(np.maximum(log_weights, LEAST_LOG_WEIGHT))


def _scores(model: Model, pairs: PhraseTable, phrases: _ExamplePhrases, linked: Linked) -> Array:
    """Score each pair as one that was seen once. Further tables are taken to lack it."""
    computed = {
        "lex(s|t)": _lexical_weights(linked.source_chances, phrases.source),
        "lex(t|s)": _lexical_weights(linked.target_chances, phrases.target),
        "unlinked-s": unlinked_source_score(pairs.source, pairs.target, pairs.links),
        "unlinked-t": unlinked_target_score(pairs.target, pairs.links),
        "one-fold": math.e,
        "rarity": math.e,
        "count1": math.e,
    }
    columns: list[Any] = []
    for name in model.tables[0].features:
        default = NEW_PAIR_PROBABILITY if is_probability(name) else 1
        columns.append(computed.get(name, default))
    for table in model.tables[1:]:
        columns += [MISSING if is_probability(name) else 1 for name in table.features]
    return np.column_stack([np.broadcast_to(column, len(pairs.keys)) for column in columns]).astype(np.float32)


def _table(model: Model, block: Bitext, phrases: _ExamplePhrases, linked: Linked) -> PhraseTable:
    """Make a phrase table with a row for each occurrence."""
    size = len(phrases.example)
    source = slices(block.source.items, phrases.source[:, 0], phrases.source[:, 1])
    target = slices(block.target.items, phrases.target[:, 0], phrases.target[:, 1])
    orientation_counts = np.zeros((size, tables.ORIENTATIONS), np.float32)
    for group, first_column in enumerate(ORIENTATION_GROUPS):
        orientation = (phrases.orientations >> (2 * group)) & 3
        orientation_counts[np.arange(size), first_column + orientation] = 1
    reordering_columns = max(table.orientations for table in model.tables)
    pairs = PhraseTable(
        keys=hash_rows(source),
        source=source,
        target=target,
        links=link_masks(block, phrases.example, phrases.spans).items.view(np.uint32),
        scores=np.zeros((size, 0), np.float32),
        reordering=orientation_probabilities(orientation_counts, hierarchical=True)[:, :reordering_columns],
        counts=np.zeros((size, 3), np.float32),
    )
    return pairs._replace(scores=_scores(model, pairs, phrases, linked))


def _loose_edges(pairs: PhraseTable) -> Array:
    """Count for each pair at how many of its four edges the word has no link."""
    source_bits = linked_source_bits(pairs.target, pairs.links)
    edges = (
        pairs.links[pairs.target.first[:-1]],  # the first target word
        pairs.links[pairs.target.first[1:] - 1],  # the last
        source_bits & 1,  # the first source word
        source_bits >> (lengths(pairs.source) - 1),  # the last
    )
    return np.sum(np.equal(edges, 0), axis=0)


def _correction_shares(phrase: Array, pair: Array, ages: Array, trust: Array) -> Array:
    """Return for each pair how much of the corrections' evidence on its source phrase speaks for it.

    Each argument has a value per occurrence. `phrase` and `pair` number the distinct source phrases and pairs.
    """
    rows = np.flatnonzero(ages >= 0)
    rows = rows[np.lexsort((pair[rows], ages[rows], phrase[rows]))]
    phrase = phrase[rows]
    starts_phrase = np.diff(phrase, prepend=-1) != 0
    starts_age = np.diff(ages[rows], prepend=-1) != 0
    correction = np.cumsum(starts_phrase | starts_age)
    newest_of_phrase = correction[starts_phrase][np.cumsum(starts_phrase) - 1]
    weights = FADING ** (correction - newest_of_phrase) * trust[rows]
    phrase_totals = np.bincount(phrase, weights)[phrase] + UNSEEN_WEIGHT
    return np.bincount(pair[rows], weights / phrase_totals, pair.max() + 1)


def _surprises(model: Model, block: Bitext, linked: Linked, target_spans: Array) -> Array:
    """Return for each span by how many nats its linked words are less probable than expected."""
    words = block.target.items
    _, linked_positions = link_positions(block.links, block.source, block.target)
    is_linked = np.bincount(linked_positions, minlength=len(words)) > 0
    known_words = np.where(words < len(model.vocabulary), words, UNKNOWN)
    is_new = model.vocabulary.target_counts[known_words] == 0
    beyond_expected = -np.log(linked.target_chances) - EXPECTED_SURPRISE
    by_word = np.where(is_new, MOST_SURPRISE, beyond_expected).clip(0, MOST_SURPRISE)
    fixed_point = np.rint(UNITS_PER_NAT * by_word * is_linked).astype(np.int64)
    return _span_sums(fixed_point, target_spans) / UNITS_PER_NAT


def offered(
    linker: Linker,
    codec: Codec,
    sentences: Ragged,
    examples: Sequence[list[TranslationExample]],
    linked: Linked | None = None,
) -> OfferedOptions | None:
    """Return the phrase pairs that each sentence's examples offer it, or None if there are none.

    Each pair has three rewards: for fuzzy matches, for corrections, and for what is surprising in those.
    A caller that has aligned the examples passes `linked`: what `Linker.link_examples` gives for all of them in order.
    """
    model = linker.model
    all_examples = list(itertools.chain.from_iterable(examples))
    if not all_examples:
        return None
    source = codec.encode([example.source for example in all_examples])
    target = codec.encode([example.target for example in all_examples])
    if linked is None:
        linked = linker.link_examples(codec, all_examples)
    block = Bitext(np.arange(len(all_examples)), source, target, linked.links)
    sentence_of_example = owners(offsets(np.array([len(of_sentence) for of_sentence in examples])))
    phrases = _usable_phrases(block, sentence_of_example, sentences, _verbatim_marks(model, codec, block))
    if not len(phrases.example):
        return None

    # Number each sentence's distinct source phrases and pairs. A pair's first occurrence stands for it.
    occurring = _table(model, block, phrases, linked)
    sentence = sentence_of_example[phrases.example]
    _, phrase = np.unique(hash_columns(occurring.keys, sentence), return_inverse=True)
    pair_keys = hash_columns(tables.pair_keys(occurring), sentence)
    _, first, pair = np.unique(pair_keys, return_index=True, return_inverse=True)
    pairs = tables.take(occurring, first)

    matches = [example.match for example in all_examples]
    match_weights = np.array([match.rate for match in matches]) ** SHARPNESS
    ages = np.array([NO_AGE if match.age is None else match.age for match in matches])
    trust = LOOSE_EDGE_FACTOR ** _loose_edges(occurring)
    best_match = np.zeros(len(first))
    np.maximum.at(best_match, pair, match_weights[phrases.example] * trust)
    closeness = np.array([CLOSE_WEIGHT if is_close_correction(match) else 1 for match in matches])
    correction_share = _correction_shares(phrase, pair, ages[phrases.example], trust * closeness[phrases.example])
    source_lengths = lengths(pairs.source)
    rewards = [
        best_match * (source_lengths - 1),
        correction_share * source_lengths,
        correction_share * _surprises(model, block, linked, phrases.target[first]),
    ]
    return OfferedOptions(sentence[first], pairs, np.column_stack(rewards).astype(np.float32))
