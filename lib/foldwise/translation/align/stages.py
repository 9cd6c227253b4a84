"""Word alignment on Spark: EM in both directions at once, then symmetrisation."""

import functools
import itertools
import operator

import numpy as np

from foldwise.arrays.flat import Int32Array, Ragged, join
from foldwise.arrays.tally import Tally, merged
from foldwise.cluster.blocks import Blocks
from foldwise.cluster.checkpoints import NO_CHECKPOINTS, Checkpoints, Iterations
from foldwise.cluster.exchanges import all_reduce, summed
from foldwise.corpus.bitext import Bitext, sample_of, take_pairs
from foldwise.corpus.vocabulary import Vocabulary
from foldwise.progress import log
from foldwise.thresholds import DIAGONAL_SAMPLE, LEAST_DIAGONAL_GAIN
from foldwise.translation.align import lexicon
from foldwise.translation.align.diagonal import diagonal_gain
from foldwise.translation.align.expectation import HMM, IBM1, IBM2, AlignmentParameters, as_links, expect
from foldwise.translation.align.maximisation import AlignmentCounts, maximise, tally, uniform
from foldwise.translation.align.settings import AlignSettings
from foldwise.translation.align.symmetrise import symmetrise

NAMES = {IBM1: "Model 1", IBM2: "Model 2", HMM: "HMM"}
MODELS = {"ibm1": IBM1, "ibm2": IBM2}
LIKELIHOOD = operator.attrgetter("likelihood")
StemmedSides = tuple[Ragged, Ragged]  # a block's source and target, as the ids of their stems


def stems_of(vocabulary: Vocabulary, letters: int) -> Int32Array:
    """Return the id of each word's stem."""
    if not letters:
        return np.arange(len(vocabulary), dtype=np.int32)
    return lexicon.stems(vocabulary.words, letters).dictionary_encode().indices.to_numpy().astype(np.int32)


def _e_step(
    sides: Blocks[StemmedSides], parameters: Blocks[AlignmentParameters], model: int, agree: bool
) -> Blocks[AlignmentCounts]:
    def count_block(block: StemmedSides, block_parameters: AlignmentParameters) -> AlignmentCounts:
        source, target = block
        expectation = expect(source, target, block_parameters, model, agree, link=False)
        return tally(source, target, block_parameters, expectation)

    return sides.map(count_block, parameters)


def _m_step(counts: Blocks[AlignmentCounts], stem_count: int) -> Blocks[AlignmentParameters]:
    totals = all_reduce(counts.map(lambda block_counts: block_counts.tallies))
    return counts.map(lambda block_counts, block_totals: maximise(block_counts, block_totals, stem_count), totals)


def _stemmed(block: Bitext, stems: Int32Array) -> StemmedSides:
    source = Ragged(block.source.first, stems[block.source.items])
    target = Ragged(block.target.first, stems[block.target.items])
    return source, target


def with_start(bitext: Blocks[Bitext], vocabulary: Vocabulary, settings: AlignSettings) -> AlignSettings:
    """Choose the model that the HMM starts from, on a sample."""
    if settings.aligner != "hmm" or settings.align_start:
        return settings
    stems = bitext.context.broadcast(stems_of(vocabulary, settings.align_prefix))
    share = DIAGONAL_SAMPLE / vocabulary.tokens

    def gain_on(samples: list[Bitext]) -> float:
        source, target = _stemmed(join(samples), stems.value)
        return diagonal_gain(source, target, len(stems.value))

    sample = bitext.shuffle(lambda block: [sample_of(block, share, seed=0)], 1)
    (gain,) = sample.map(gain_on).collect()
    start = "ibm2" if gain >= LEAST_DIAGONAL_GAIN else "ibm1"
    return settings.model_copy(update={"align_start": start})


def align(
    bitext: Blocks[Bitext], vocabulary: Vocabulary, settings: AlignSettings, checkpoints: Checkpoints = NO_CHECKPOINTS
) -> Blocks[Bitext]:
    """Return the same blocks, with links. The result is lazy: cache it to use it twice."""
    stems = bitext.context.broadcast(stems_of(vocabulary, settings.align_prefix))
    stem_count = int(stems.value.max()) + 1
    tokens = vocabulary.tokens
    sides = bitext.map(lambda block: _stemmed(block, stems.value))
    start = with_start(bitext, vocabulary, settings).align_start
    models = [MODELS[start], HMM] if start and settings.aligner == "hmm" else [MODELS[settings.aligner]]
    schedule = list(itertools.product(models, range(1, settings.iterations_for(tokens) + 1)))
    iterations: Iterations[AlignmentCounts] = Iterations(checkpoints, "alignment", bitext)

    def starting_parameters(block: StemmedSides) -> AlignmentParameters:
        source, target = block
        return uniform(source, target, stem_count)

    def current_parameters() -> Blocks[AlignmentParameters]:
        if iterations.last:
            return _m_step(iterations.last, stem_count)
        return sides.map(starting_parameters)

    def iterate(model: int) -> Blocks[AlignmentCounts]:
        return _e_step(sides, current_parameters(), model, settings.agreement)

    for model, iteration in schedule[len(iterations.scores) :]:  # a run that resumes has done some already
        likelihood = iterations.add(functools.partial(iterate, model), LIKELIHOOD)
        log.info(f"  {NAMES[model]}, iteration {iteration}: log-likelihood per word {likelihood / tokens:.4f}")

    def with_links(block: Bitext, stemmed: StemmedSides, parameters: AlignmentParameters) -> Bitext:
        source, target = stemmed
        expectation = expect(source, target, parameters, models[-1], settings.agreement, link=True)
        forward = as_links(expectation.best_source, block.target, 0)
        backward = as_links(expectation.best_target, block.source, 1)
        return block._replace(links=symmetrise(forward, backward, settings.symmetrisation))

    return bitext.map(with_links, sides, current_parameters())


def align_with_support(
    new: Blocks[Bitext], old: Blocks[Bitext], share: float, vocabulary: Vocabulary, settings: AlignSettings, seed: int
) -> Blocks[Bitext]:
    """Link some new pairs, which may be too few to learn from, along with a share of the old ones."""

    def with_support(block: Bitext, old_block: Bitext) -> Bitext:
        return join([block, sample_of(old_block, share, seed)])

    def without_support(linked: Bitext, block: Bitext) -> Bitext:
        return take_pairs(linked, np.arange(len(block.line)))

    return align(new.map(with_support, old).cache(), vocabulary, settings).map(without_support, new)


def _summed_in_one_block(tallies: Blocks[Tally]) -> Blocks[list[Tally]]:
    return summed(tallies).shuffle(lambda shard: [shard], 1)


def learn_aligner(
    bitext: Blocks[Bitext], vocabulary: Vocabulary, letters: int, earlier: lexicon.Aligner | None = None
) -> Blocks[lexicon.Aligner]:
    """Count an aligner from the blocks' links. It is one block, which grows with the vocabulary and not the corpus.

    The counts of an `earlier` one are added, and its jumps are kept.
    """
    keys = bitext.context.broadcast(lexicon.stem_keys(vocabulary.words, letters))
    counted = bitext.map(lambda block: lexicon.count_links(block, keys.value)).cache()
    by_stem = _summed_in_one_block(counted.map(operator.itemgetter(0)))
    by_pair = _summed_in_one_block(counted.map(operator.itemgetter(1)))
    jumps = counted.rows(lambda _, counts: [counts[2]]).reduce(np.add)
    shared = bitext.context.broadcast(earlier and lexicon.Aligner(*map(np.array, earlier)))

    def aligner(stems: list[Tally], pairs: list[Tally]) -> lexicon.Aligner:
        known = shared.value
        if known is None:
            return lexicon.aligner_of(merged(stems), merged(pairs), jumps)
        known_stems = Tally(known.stems, tuple(known.stem_counts.T.astype(np.int64)))
        known_pairs = Tally(known.pairs, (known.pair_counts.astype(np.int64),))
        grown = lexicon.aligner_of(merged([known_stems, *stems]), merged([known_pairs, *pairs]), jumps)
        return grown._replace(jumps=known.jumps)

    return by_stem.map(aligner, by_pair)
