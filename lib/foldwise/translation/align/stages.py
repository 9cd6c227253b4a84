"""Word alignment on Spark: EM in both directions at once, then symmetrisation."""

import operator

import numpy as np

from foldwise.arrays.flat import Int32Array, Ragged, join
from foldwise.arrays.tally import merged
from foldwise.cluster.blocks import Blocks
from foldwise.cluster.checkpoints import NO_CHECKPOINTS, Checkpoints, Iterations
from foldwise.cluster.exchanges import all_reduce, summed
from foldwise.corpus.bitext import Bitext, sample_of
from foldwise.corpus.vocabulary import Vocabulary
from foldwise.progress import log
from foldwise.translation.align import lexicon
from foldwise.translation.align.diagonal import SAMPLE, WORTHWHILE, diagonal_gain
from foldwise.translation.align.expectation import HMM, IBM1, IBM2, Parameters, as_links, expect
from foldwise.translation.align.maximisation import Counts, maximise, tally, uniform
from foldwise.translation.align.settings import AlignSettings
from foldwise.translation.align.symmetrise import symmetrise

NAMES = {IBM1: "Model 1", IBM2: "Model 2", HMM: "HMM"}
MODELS = {"ibm1": IBM1, "ibm2": IBM2}
LIKELIHOOD = operator.attrgetter("likelihood")
Sides = tuple[Ragged, Ragged]


def stems_of(vocabulary: Vocabulary, letters: int) -> Int32Array:
    if not letters:
        return np.arange(len(vocabulary), dtype=np.int32)
    return lexicon.stems(vocabulary.words, letters).dictionary_encode().indices.to_numpy().astype(np.int32)


def _e_steps(sides: Blocks[Sides], parameters: Blocks[Parameters], model: int, agree: bool) -> Blocks[Counts]:
    def e_step(own: Sides, now: Parameters) -> Counts:
        return tally(*own, now, expect(*own, now, model, agree, link=False))

    return sides.map(e_step, parameters)


def _m_step(counts: Blocks[Counts], size: int) -> Blocks[Parameters]:
    totals = all_reduce(counts.map(lambda own: own.tallies))
    return counts.map(lambda own, got: maximise(own.tallies[0].keys, own.words, got, size), totals)


def _stemmed(block: Bitext, stems: Int32Array) -> Sides:
    source, target = (Ragged(side.first, stems[side.items]) for side in (block.source, block.target))
    return source, target


def with_start(bitext: Blocks[Bitext], vocabulary: Vocabulary, settings: AlignSettings) -> AlignSettings:
    """Choose the model that the HMM starts from, on a sample."""
    if settings.aligner != "hmm" or settings.align_start:
        return settings
    stems, share = bitext.context.broadcast(stems_of(vocabulary, settings.align_prefix)), SAMPLE / vocabulary.tokens
    sample = bitext.shuffle(lambda block: [sample_of(block, share, seed=0)], 1)
    (gain,) = sample.map(lambda got: diagonal_gain(*_stemmed(join(got), stems.value), len(stems.value))).collect()
    return settings.model_copy(update={"align_start": "ibm2" if gain >= WORTHWHILE else "ibm1"})


def align(
    bitext: Blocks[Bitext], vocabulary: Vocabulary, settings: AlignSettings, checkpoints: Checkpoints = NO_CHECKPOINTS
) -> Blocks[Bitext]:
    """The same blocks, with links. The result is lazy: cache it to use it twice."""
    stems = bitext.context.broadcast(stems_of(vocabulary, settings.align_prefix))
    size = int(stems.value.max()) + 1
    tokens, sides = vocabulary.tokens, bitext.map(lambda block: _stemmed(block, stems.value))
    start = with_start(bitext, vocabulary, settings).align_start
    models = [MODELS[start], HMM] if start and settings.aligner == "hmm" else [MODELS[settings.aligner]]
    schedule = [(model, number + 1) for model in models for number in range(settings.iterations_for(tokens))]
    done: Iterations[Counts] = Iterations(checkpoints, "alignment", bitext)

    def now() -> Blocks[Parameters]:
        return _m_step(done.last, size) if done.last else sides.map(lambda own: uniform(own[0], own[1], size))

    for model, iteration in schedule[len(done.scores) :]:
        likelihood = done.add(lambda own=model: _e_steps(sides, now(), own, settings.agreement), LIKELIHOOD)  # type: ignore[misc]
        log.info(f"  {NAMES[model]}, iteration {iteration}: log-likelihood per word {likelihood / tokens:.4f}")

    def linked(block: Bitext, own: Sides, final: Parameters) -> Bitext:
        best = expect(*own, final, models[-1], settings.agreement, link=True)
        forward, backward = as_links(best.best_source, block.target, 0), as_links(best.best_target, block.source, 1)
        return block._replace(links=symmetrise(forward, backward, settings.symmetrisation))

    return bitext.map(linked, sides, now())


def learn_aligner(bitext: Blocks[Bitext], vocabulary: Vocabulary, letters: int) -> Blocks[lexicon.Aligner]:
    """From the blocks' links, in one block. Its size grows with the vocabulary rather than with the corpus."""
    keys = bitext.context.broadcast(lexicon.stem_keys(vocabulary.words, letters))
    counted = bitext.map(lambda block: lexicon.count_links(block, keys.value)).cache()
    by_stem, by_pair = (summed(counted.map(operator.itemgetter(at))).shuffle(lambda own: [own], 1) for at in (0, 1))
    jumps = counted.rows(lambda _, own: [own[2]]).reduce(np.add)
    return by_stem.map(lambda stems, pairs: lexicon.aligner_of(merged(stems), merged(pairs), jumps), by_pair)
