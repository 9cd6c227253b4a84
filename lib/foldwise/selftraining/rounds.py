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
from foldwise.selftraining.pools import Pool
from foldwise.selftraining.settings import SelfTrainingSettings
from foldwise.selftraining.stages import NewPairs, consensus_translations, fit_classifier, selected_translations
from foldwise.translation.model.folder import System
from foldwise.translation.tune.settings import TuneSettings


class Outcome(NamedTuple):
    system: System  # the best on the dev set, or without one the last
    round: int  # the one that made it, or 0 for the model given
    dev_bleu: list[float]  # of the model given, and after each round


def needs_classifier(settings: SelfTrainingSettings) -> bool:
    return not settings.consensus and (settings.scoring == "confidence" or settings.selection == "threshold")


def _translated(
    run: Run, languages: Sequence[Language], rows: Int64Array, settings: SelfTrainingSettings, number: int
) -> list[NewPairs]:
    wanted = np.isin(np.arange(len(languages[0].text.sizes)), rows)
    pools = [Pool(run, own.system, own.text, wanted, settings.pop_limit) for own in languages]
    if settings.consensus:
        return consensus_translations(pools, consensus_weights(run, languages, settings.pop_limit))
    found = []
    for language, pool in zip(languages, pools, strict=True):
        classifier = Classifier(np.ones(1), -np.inf, np.nan)
        if needs_classifier(settings):
            (dev,) = dev_pools(run, [language], settings.pop_limit)
            classifier = fit_classifier(dev, [target for _, target in language.dev], settings)
        found.append(selected_translations(pool, classifier, settings, run.settings.seed + number))
    return found


def _dev_bleu(language: Language) -> list[float]:
    """At the model's own pop limit, as `translate` would run it."""
    return [score(language.system, language.dev, ["bleu"])[0]["bleu"]["score"]] if language.dev else []


def self_train(
    run: Run, given: Sequence[Language], ranked: Int64Array, settings: SelfTrainingSettings, tuning: TuneSettings
) -> list[Outcome]:
    """Each round translates with the latest models, and adds what it selects to the models given.

    `ranked` has the lines of the text, in the order in which the rounds take them.
    """
    with run.stage("baseline"):
        latest = list(given)
        outcomes = [Outcome(own.system, 0, _dev_bleu(own)) for own in given]
    for number in range(1, settings.rounds + 1):
        with run.stage(f"round {number}"), released_after():
            rows = ranked if settings.transductive else ranked[: number * settings.chunk]
            for i, pairs in enumerate(_translated(run, latest, rows, settings, number)):
                with quietly():
                    system = with_pairs(run, given[i].system, pairs, settings.training, settings.new_table_weight)
                    if given[i].dev and settings.training == "additional":
                        system = retuned(run, system, given[i].dev, tuning, settings.pop_limit)
                latest[i] = given[i]._replace(system=system)
                before, now = outcomes[i].dev_bleu, _dev_bleu(latest[i])
                if now:
                    log.info(f"  {system.name}: dev BLEU {now[0]:.2f}, against {before[0]:.2f} as given")
                best = Outcome(system, number, []) if not now or now[0] > max(before) else outcomes[i]
                outcomes[i] = best._replace(dev_bleu=before + now)
    return outcomes
