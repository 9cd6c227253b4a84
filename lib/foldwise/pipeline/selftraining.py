"""Self-training and co-training: Algorithm 6 of Haffari (2009)."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from foldwise.bootstrap.confidence import Classifier
from foldwise.bootstrap.settings import SelfTrainingSettings
from foldwise.bootstrap.stages import NewPairs, consensus_translations, fit_classifier, selected_translations
from foldwise.corpus.monolingual import per_line, spool_lines, token_blocks
from foldwise.decode.pools import Pool, cleaning_of
from foldwise.pipeline.adapting import retuned, with_pairs
from foldwise.pipeline.languages import Language, consensus_weights, dev_pools, score, usable_in_all
from foldwise.runtime.arrays import Int64Array
from foldwise.runtime.caches import released_after
from foldwise.runtime.progress import log, quietly
from foldwise.runtime.run import Run
from foldwise.selection.stages import count_ngrams
from foldwise.selection.utility import coverage
from foldwise.store.folder import System
from foldwise.tune.settings import TuneSettings

COVERAGE_WEIGHTS = [0.25] * 4


class Outcome(NamedTuple):
    system: System  # the best on the dev set, or without one the last
    round: int  # the one that made it, or 0 for the model given
    dev_bleu: list[float]  # of the model given, and after each round


def needs_classifier(settings: SelfTrainingSettings) -> bool:
    return not settings.consensus and (settings.scoring == "confidence" or settings.selection == "threshold")


def _ranked_lines(run: Run, languages: Sequence[Language]) -> Int64Array:
    """The usable lines, those that share most with the first language's dev set first."""
    (system, text, dev), rows = languages[0], np.flatnonzero(usable_in_all(languages))
    if not dev:
        return rows
    reference = token_blocks(spool_lines(run, (source for source, _ in dev)), 1, cleaning_of(system))
    counted = count_ngrams(text.blocks, reference, len(COVERAGE_WEIGHTS), broadcast=True)
    found = counted.map(lambda own, lines: (lines.rows, coverage(own, COVERAGE_WEIGHTS)), text.blocks)
    return rows[np.argsort(-per_line(found, len(text.sizes))[rows], kind="stable")]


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
    run: Run, given: Sequence[Language], settings: SelfTrainingSettings, tuning: TuneSettings
) -> list[Outcome]:
    """Each round translates with the latest models, and adds what it selects to the models given."""
    with run.stage("baseline"):
        ranked, latest = _ranked_lines(run, given), list(given)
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
                kept = Outcome(system, number, []) if not now or now[0] > max(before) else outcomes[i]
                outcomes[i] = kept._replace(dev_bleu=before + now)
    return outcomes
