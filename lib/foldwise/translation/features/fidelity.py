"""Charging a translation for what it omits and invents. `../meaning/` says what those are.

The feature has four values. The first three are the surprise of the omissions, of the inventions and of what is said
twice, whose weights are tuned. The last counts the firm demands that are broken. Its weight is fixed, and high: BLEU
hardly minds a lost "not", so a tuner would give it away.
"""

from pathlib import Path

import numpy as np

from foldwise.arrays.flat import Array, BoolArray, Ragged, lengths, owners, run_starts, take
from foldwise.arrays.npy import map_array
from foldwise.corpus.bitext import sample_of
from foldwise.thresholds import TRACE_TRAINING_WORDS
from foldwise.translation.features.function import FeatureFunction, SourceBatch, TrainingSample, map_fields
from foldwise.translation.meaning.costs import surprise_and_firmness
from foldwise.translation.meaning.learning import learn_traces
from foldwise.translation.meaning.repeats import repeats_of_spans
from foldwise.translation.meaning.traces import Demands, Gaps, Spans, Traces, gaps_of_sentences, gaps_of_spans
from foldwise.translation.phrases.table import PhraseTable

# A pair's gaps count this much when the options of a phrase are ranked. The sentence may yet excuse them.
RANKING_SHARE = 0.3
# The next two were chosen on the English-German catalogs' dev set. Lower values reverse more negations there, and
# higher ones only cost BLEU.
FIRM_PER_MEMORY = 2.7  # the least weight of a firm gap, over that of following a fuzzy match
BESIDE_CLOSE_MATCH = 1.4  # a firm gap counts so many times in a sentence that a match differs from in a word or two


def _learn(sample: TrainingSample) -> Traces | None:
    share = TRACE_TRAINING_WORDS / sample.corpus_size
    traces = learn_traces(sample_of(sample.pairs, share, sample.seed + 2), sample.words)
    return traces if len(traces.of_source.rates) or len(traces.of_target.rates) else None


def _load_demands(folder: Path) -> Demands:
    def rows(name: str) -> Ragged:
        return Ragged(*map_fields(folder / name, Ragged._fields))

    return Demands(rows("units"), map_array(folder / "rates.npy"), rows("signs"), rows("carried"), rows("substitutes"))


def _load(folder: Path) -> Traces:
    folder = folder / "traces"
    endings = map_array(folder / "endings.npy")
    return Traces(_load_demands(folder / "of_source"), _load_demands(folder / "of_target"), endings)


def _values(gaps: Gaps, repeats: Array) -> Array:
    omitted, firmly_omitted = surprise_and_firmness(gaps.first_source, gaps.omitted)
    invented, firmly_invented = surprise_and_firmness(gaps.first_target, gaps.invented)
    return -np.column_stack([omitted, invented, repeats, firmly_omitted + firmly_invented])


def _estimate(traces: Traces, pairs: PhraseTable) -> Array:
    starts_phrase = run_starts(pairs.keys)
    phrases = take(pairs.source, np.flatnonzero(starts_phrase))
    gaps = gaps_of_sentences(traces, phrases, pairs.target, None, starts_phrase.cumsum() - 1)
    return RANKING_SHARE * _values(gaps, repeats=np.zeros(len(pairs.keys)))


def _has_contrast(batch: SourceBatch) -> BoolArray:
    """Tell which sentences have a word more or less than a close match."""
    has_contrast = lengths(batch.excuses.stale) > 0
    has_contrast[owners(batch.sentences.first)[batch.excuses.is_new]] = True
    return has_contrast


def _prepare(traces: Traces, batch: SourceBatch) -> Array:
    sentence, start, option = batch.placements
    spans = Spans(sentence.astype(np.int64), start, lengths(batch.options.source)[option], option)
    targets = batch.options.target
    gaps = gaps_of_spans(traces, batch.sentences, batch.excuses, spans, targets)
    values = _values(gaps, repeats_of_spans(traces.of_source, batch.sentences, spans, targets))
    values[_has_contrast(batch)[sentence], -1] *= BESIDE_CLOSE_MATCH
    return values


FEATURE = FeatureFunction(
    name="traces",
    weight_name="Fidelity0",
    extra="fidelity",
    description="the charge for omissions and inventions",
    initial_weight=(0.15, 0.1, 0.15, 7.0),
    lowest_weight=0.05,
    fixed_weights=1,
    learn=_learn,
    load=_load,
    prepare=_prepare,
    estimate=_estimate,
)
