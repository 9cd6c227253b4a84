"""The settings that fit themselves to a corpus, each with the reason that the report gives."""

import numpy as np

from foldwise.corpus.stages import Corpus
from foldwise.thresholds import (
    FEW_JUMPS,
    HIGHEST_DISTORTION_LIMIT,
    LARGE_TABLE,
    MANY_JUMPS,
    USUAL_DISTORTION_LIMIT,
)
from foldwise.translation.align.distances import jump_histogram
from foldwise.translation.model.manifest import Choice
from foldwise.translation.training.alignment import Aligned
from foldwise.translation.training.settings import ModelSettings


def distortion_limit(settings: ModelSettings, aligned: Aligned) -> Choice:
    if settings.distortion_limit is not None:
        return Choice.given("distortion_limit", settings.distortion_limit)
    histogram = np.sum(aligned.bitext.map(jump_histogram).collect(), axis=0)
    share_longer_than = 1 - np.cumsum(histogram) / histogram.sum()
    limit = USUAL_DISTORTION_LIMIT
    why = f"{share_longer_than[limit]:.1%} of the jumps between linked words are longer than {limit}"
    if share_longer_than[limit] >= MANY_JUMPS:
        limit = min(int(np.count_nonzero(share_longer_than > FEW_JUMPS)), HIGHEST_DISTORTION_LIMIT)
        why += f", and {share_longer_than[limit]:.1%} longer than {limit}"
    return Choice(setting="distortion_limit", value=limit, reason=why)


def align_start(settings: ModelSettings, aligned: Aligned) -> list[Choice]:
    if not aligned.start:
        return []
    if settings.align_start:
        return [Choice.given("align_start", settings.align_start)]
    comparison = "a similar" if aligned.start == "ibm2" else "a different"
    why = f"in a sample, the two languages had {comparison} word order"
    return [Choice(setting="align_start", value=aligned.start, reason=why)]


def align_iterations(settings: ModelSettings, aligned: Aligned) -> list[Choice]:
    if aligned.corpus.linked:
        return []
    if settings.align_iterations:
        return [Choice.given("align_iterations", settings.align_iterations)]
    words = aligned.corpus.lexicon.vocabulary.tokens
    why = "the less text there is, the more passes the aligner needs"
    return [Choice(setting="align_iterations", value=settings.iterations_for(words), reason=why)]


def pruning(settings: ModelSettings) -> list[Choice]:
    if settings.min_expected_count is not None:
        return [Choice.given("min_expected_count", settings.min_expected_count)]
    if not settings.spares:
        return []
    why = f"pairs below it are kept too if new text often needs their kind, up to a table of {LARGE_TABLE:,}"
    return [Choice(setting="min_expected_count", value=settings.least_expected, reason=why)]


def deduplication(corpus: Corpus) -> list[Choice]:
    if corpus.settings.deduplicate is not None:
        return [Choice.given("deduplicate", corpus.settings.deduplicate)]
    copies = corpus.counts["dropped"].get("duplicate", 0)
    if not copies:
        return []
    why = f"{copies:,} sentence pairs were copies of earlier ones, and would have vouched for them in cross-validation"
    return [Choice(setting="deduplicate", value=True, reason=why)]
