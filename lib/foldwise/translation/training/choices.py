"""The settings that fit themselves to a corpus, each with the reason that the report gives."""

import numpy as np

from foldwise.corpus.stages import Corpus
from foldwise.translation.align.distances import HIGHEST_LIMIT, USUAL_LIMIT, jump_census
from foldwise.translation.model.manifest import Choice
from foldwise.translation.phrases.sparing import LARGE_TABLE
from foldwise.translation.settings import ModelSettings
from foldwise.translation.training.alignment import Aligned

MANY_JUMPS = 0.07  # below this share of long jumps, most of them are wrong links
FEW_JUMPS = 0.003  # a limit that is raised rules out no more than this share


def distortion_limit(settings: ModelSettings, aligned: Aligned) -> Choice:
    if settings.distortion_limit is not None:
        return Choice.given("distortion_limit", settings.distortion_limit)
    census = np.sum(aligned.bitext.map(jump_census).collect(), axis=0)
    beyond = 1 - np.cumsum(census) / census.sum()
    limit, why = (
        USUAL_LIMIT,
        f"{beyond[USUAL_LIMIT]:.1%} of the jumps between linked words are longer than {USUAL_LIMIT}",
    )
    if beyond[USUAL_LIMIT] >= MANY_JUMPS:
        limit = min(int(np.count_nonzero(beyond > FEW_JUMPS)), HIGHEST_LIMIT)
        why += f", and {beyond[limit]:.1%} longer than {limit}"
    return Choice(setting="distortion_limit", value=limit, reason=why)


def align_start(settings: ModelSettings, aligned: Aligned) -> list[Choice]:
    if not aligned.start:
        return []
    if settings.align_start:
        return [Choice.given("align_start", settings.align_start)]
    why = f"in a sample, the two languages had {'a similar' if aligned.start == 'ibm2' else 'a different'} word order"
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
    why = f"pairs below it are kept too if new text often needs their kind, up to a table of {LARGE_TABLE:,}"
    return [Choice(setting="min_expected_count", value=settings.least_expected, reason=why)] * settings.spares


def deduplication(corpus: Corpus) -> list[Choice]:
    if corpus.settings.deduplicate is not None:
        return [Choice.given("deduplicate", corpus.settings.deduplicate)]
    copies = corpus.counts["dropped"].get("duplicate", 0)
    why = f"{copies:,} sentence pairs were copies of earlier ones, and would have vouched for them in cross-validation"
    return [Choice(setting="deduplicate", value=True, reason=why)] if copies else []
