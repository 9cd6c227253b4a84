"""Self-training and co-training: Algorithm 6 of Haffari (2009)."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from foldwise.arrays.flat import Int64Array
from foldwise.cluster.caches import released_after
from foldwise.cluster.run import Run
from foldwise.progress import log, quietly
from foldwise.selftraining.adapting import retuned, with_pairs
from foldwise.selftraining.confidence import Classifier
from foldwise.selftraining.languages import Language, consensus_weights, dev_pools, score
from foldwise.selftraining.pools import TextPool
from foldwise.selftraining.settings import SelfTrainingSettings
from foldwise.selftraining.stages import NewPairs, consensus_translations, fit_classifier, selected_translations
from foldwise.translation.model.folder import System
from foldwise.translation.tune.settings import TuneSettings


class SelfTrainingResult(NamedTuple):
    system: System  # the best on the dev set, or without one the last
    round: int  # the one that made it, or 0 for the model given
    dev_bleu: list[float]  # of the model given, and after each round


def needs_classifier(settings: SelfTrainingSettings) -> bool:
    return not settings.consensus and (settings.scoring == "confidence" or settings.selection == "threshold")


def _translated(
    run: Run, languages: Sequence[Language], rows: Int64Array, settings: SelfTrainingSettings, number: int
) -> list[NewPairs]:
    """Translate some lines, and return the pairs that each language is to learn from."""
    wanted = np.isin(np.arange(len(languages[0].text.sizes)), rows)
    pools = [TextPool(run, language.system, language.text, wanted, settings.pop_limit) for language in languages]
    if settings.consensus:
        return consensus_translations(pools, consensus_weights(run, languages, settings.pop_limit))
    selected = []
    for language, pool in zip(languages, pools, strict=True):
        if needs_classifier(settings):
            (dev,) = dev_pools(run, [language], settings.pop_limit)
            classifier = fit_classifier(dev, [target for _, target in language.dev], settings)
        else:
            classifier = Classifier(weights=np.ones(1), threshold=-np.inf, error=np.nan)
        selected.append(selected_translations(pool, classifier, settings, run.settings.seed + number))
    return selected


def _adapted(
    run: Run, language: Language, pairs: NewPairs, settings: SelfTrainingSettings, tuning: TuneSettings
) -> Language:
    with quietly():
        system = with_pairs(run, language.system, pairs, settings.training, settings.new_table_weight)
        if language.dev and settings.training == "additional":
            system = retuned(run, system, language.dev, tuning, settings.pop_limit)
    return language._replace(system=system)


def _dev_bleu(language: Language) -> float:
    """Score the dev set at the model's own pop limit, as `translate` would run it."""
    scores, _ = score(language.system, language.dev, ["bleu"])
    return scores["bleu"]["score"]


def _baseline(language: Language) -> SelfTrainingResult:
    dev_bleu = [_dev_bleu(language)] if language.dev else []
    return SelfTrainingResult(language.system, 0, dev_bleu)


def _after_round(best: SelfTrainingResult, latest: Language, number: int) -> SelfTrainingResult:
    """Keep a round's model if it is the best so far on the dev set, or if there is no dev set."""
    if not latest.dev:
        return SelfTrainingResult(latest.system, number, best.dev_bleu)
    bleu = _dev_bleu(latest)
    log.info(f"  {latest.system.name}: dev BLEU {bleu:.2f}, against {best.dev_bleu[0]:.2f} as given")
    history = [*best.dev_bleu, bleu]
    if bleu > max(best.dev_bleu):
        return SelfTrainingResult(latest.system, number, history)
    return best._replace(dev_bleu=history)


def self_train(
    run: Run, given: Sequence[Language], ranked: Int64Array, settings: SelfTrainingSettings, tuning: TuneSettings
) -> list[SelfTrainingResult]:
    """Each round translates with the latest models, and adds what it selects to the models given.

    `ranked` has the lines of the text, in the order in which the rounds take them.
    """
    with run.stage("baseline"):
        latest = list(given)
        results = [_baseline(language) for language in given]
    for number in range(1, settings.rounds + 1):
        with run.stage(f"round {number}"), released_after():
            rows = ranked if settings.transductive else ranked[: number * settings.chunk]
            for index, pairs in enumerate(_translated(run, latest, rows, settings, number)):
                latest[index] = _adapted(run, given[index], pairs, settings, tuning)
                results[index] = _after_round(results[index], latest[index], number)
    return results
