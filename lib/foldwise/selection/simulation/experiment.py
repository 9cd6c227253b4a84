"""Active learning with hidden references as the translator: Algorithms 7 and 9 of Haffari (2009).

The driver holds the sentences of the experiment as text, and each round trains on them as `train` would.
"""

from collections.abc import Iterator, Sequence
from typing import Any, Literal, NamedTuple

import numpy as np
import pyarrow as pa

from foldwise.arrays.flat import BoolArray
from foldwise.arrays.threads import batched
from foldwise.cluster.caches import present_scope, released_after
from foldwise.cluster.checkpoints import NO_CHECKPOINTS
from foldwise.cluster.run import Run
from foldwise.corpus.bitext import take_pairs
from foldwise.corpus.intake import Spooled, spool
from foldwise.corpus.monolingual import decoding_blocks, tokenise
from foldwise.corpus.settings import CleaningSettings
from foldwise.corpus.stages import prepare_records
from foldwise.files.parallel import BATCH
from foldwise.progress import log, quietly
from foldwise.selection.budget import as_mask
from foldwise.selection.picking import climbed_combination, pick
from foldwise.selection.settings import PickSettings, StrategyName
from foldwise.selftraining.adapting import retuned, with_pairs
from foldwise.selftraining.languages import Language, Pairs, consensus_weights, score, usable_in_all
from foldwise.selftraining.pools import TextPool
from foldwise.selftraining.stages import NewPairs, best_translations, consensus_translations
from foldwise.storage import paths
from foldwise.translation.model.data import already_translated
from foldwise.translation.model.folder import System, seal
from foldwise.translation.training.pipeline import TrainingData, learn_model
from foldwise.translation.training.runner import Training
from foldwise.translation.training.settings import ModelSettings
from foldwise.translation.tune.settings import TuneSettings

Auxiliary = Literal["self", "consensus", "none"]


class LanguageTask(NamedTuple):
    """One source language's part in an experiment."""

    name: str
    cleaning: CleaningSettings
    initial: pa.Table  # of `cleaning.RECORDS`
    pool: pa.Table
    dev: Pairs
    test: Pairs
    sample: int = 0  # so many last rows of the pool are not on offer, but show what is to be translated


class ExperimentPlan(NamedTuple):
    model: ModelSettings
    picking: PickSettings
    auxiliary: Auxiliary
    rounds: int


class Point(NamedTuple):
    facts: dict[str, Any]  # the language, the round, what has been translated, and the scores
    translations: list[str]  # of the test set


def _spooled(run: Run, table: pa.Table) -> Spooled:
    numbered = table.set_column(0, "line", pa.array(np.arange(1, len(table) + 1)))
    return spool(run, map(numbered.take, batched(range(len(table)), BATCH)))


class Experiment:
    """One start, from which several strategies go their own ways. They share its models and translations."""

    def __init__(self, run: Run, tasks: Sequence[LanguageTask], plan: ExperimentPlan) -> None:
        self._run = run
        self._tasks = tasks
        self._plan = plan
        spooled_pools = [_spooled(run, task.pool) for task in tasks]
        pool_size = len(tasks[0].pool)
        none_translated = np.zeros(pool_size, np.bool_)
        self._is_sample = np.arange(pool_size) >= pool_size - tasks[0].sample
        block_count = decoding_blocks(run, spooled_pools[0], tasks[0].initial.nbytes)
        self._first_languages: list[Language] = []
        for task, records in zip(tasks, spooled_pools, strict=True):
            system = self._train(task, none_translated, None)
            text = tokenise(records, block_count, task.cleaning)
            self._first_languages.append(Language(system, text, task.dev))
        self._first_pools = self._untranslated(self._first_languages, none_translated)
        self._first_points = list(self._measure(self._first_languages, 0, none_translated))
        self._shared_scope = present_scope()  # what the first round caches serves every strategy

    def _train(self, task: LanguageTask, translated: BoolArray, auxiliary: NewPairs | None) -> System:
        """Train on the initial pairs and the translated ones, add a table of any auxiliary pairs, and tune."""
        run = self._run
        settings = self._plan.model
        folder = run.scratch()
        with released_after(), quietly():
            records = _spooled(run, pa.concat_tables([task.initial, task.pool.filter(translated)]))
            corpus = prepare_records(run, records, task.cleaning, [task.name])
            learnt = learn_model(Training(run, settings, folder, NO_CHECKPOINTS), TrainingData(corpus))
            systems = [seal(folder, learnt.manifest, task.name)]
            if auxiliary:
                systems.append(with_pairs(run, systems[-1], auxiliary, "additional"))
            if task.dev:
                tuning = settings.part(TuneSettings)
                systems.append(retuned(run, systems[-1], task.dev, tuning, self._plan.picking.pop_limit))
        for superseded in {system.folder for system in systems} - {systems[-1].folder}:
            paths.remove(superseded)
        return systems[-1]

    def _untranslated(self, languages: Sequence[Language], translated: BoolArray) -> list[TextPool]:
        system, text, _ = languages[0]
        wanted = usable_in_all(languages) & ~translated & (~already_translated(system, text.keys) | self._is_sample)
        pop_limit = self._plan.picking.pop_limit
        return [TextPool(self._run, language.system, language.text, wanted, pop_limit) for language in languages]

    def _measure(self, languages: Sequence[Language], number: int, translated: BoolArray) -> Iterator[Point]:
        effort = {"sentences": int(translated.sum()), "words": int(languages[0].text.sizes[translated].sum())}
        for task, language in zip(self._tasks, languages, strict=True):
            scores, lines = score(language.system, task.test, ["bleu", "wer", "per"], self._plan.picking.pop_limit)
            log.info(f"  {task.name}, round {number}: {effort['words']:,} words, BLEU {scores['bleu']['score']:.2f}")
            yield Point({"language": task.name, "round": number, **effort, **scores}, lines)

    def _auxiliary(
        self, languages: Sequence[Language], pools: Sequence[TextPool], translated: BoolArray
    ) -> Sequence[NewPairs | None]:
        """Return, per language, the machine's translations of what people have not translated."""
        if self._plan.auxiliary == "none":
            return [None] * len(pools)
        if self._plan.auxiliary == "self":
            translations = [best_translations(pool) for pool in pools]
        else:
            weights = consensus_weights(self._run, languages, self._plan.picking.pop_limit)
            translations = consensus_translations(pools, weights)
        untranslated = pools[0].sentences.map(lambda sentences: np.flatnonzero(~translated[sentences.rows]))
        return [pairs._replace(blocks=pairs.blocks.map(take_pairs, untranslated)) for pairs in translations]

    def _retrained(
        self, languages: Sequence[Language], pools: Sequence[TextPool], translated: BoolArray
    ) -> list[Language]:
        auxiliaries = self._auxiliary(languages, pools, translated | self._is_sample)
        return [
            language._replace(system=self._train(task, translated, auxiliary))
            for language, task, auxiliary in zip(languages, self._tasks, auxiliaries, strict=True)
        ]

    def follow(self, strategy: StrategyName) -> list[Point]:
        """Run all rounds under one strategy, and return a point for each round and language."""
        languages = self._first_languages
        pools = self._first_pools
        points = list(self._first_points)
        picking = self._plan.picking
        translated = np.zeros(len(pools[0].wanted), np.bool_)
        if strategy == "combined" and not picking.combination:
            weights = climbed_combination(self._run, languages[0], picking)
            picking = picking.model_copy(update={"combination": weights})
        for number in range(1, self._plan.rounds + 1):
            cache_scope = released_after() if number > 1 else self._shared_scope()
            with cache_scope:
                with quietly():
                    batch = pick(languages, pools, strategy, picking, number, self._tasks[0].sample)
                if not len(batch):
                    log.warning(f"the pool has nothing left to pick in round {number}.")
                    break
                translated = translated | as_mask(batch, len(translated))
                retrained = self._retrained(languages, pools, translated)
            self._discard(languages)
            languages = retrained
            pools = self._untranslated(languages, translated)
            points += self._measure(languages, number, translated)
        self._discard(languages)
        return points

    def _discard(self, languages: Sequence[Language]) -> None:
        """Remove the models, unless they are the first ones, which other strategies need too."""
        if languages is self._first_languages:
            return
        for language in languages:
            paths.remove(language.system.folder)
