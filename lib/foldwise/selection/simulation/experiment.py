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
from foldwise.corpus.monolingual import decoding_blocks, tokenise
from foldwise.corpus.settings import CleaningSettings
from foldwise.corpus.stages import Spooled, prepare_records, spool
from foldwise.files import paths
from foldwise.files.parallel import BATCH
from foldwise.progress import log, quietly
from foldwise.selection.budget import as_mask
from foldwise.selection.picking import climbed_combination, pick
from foldwise.selection.settings import PickSettings, StrategyName
from foldwise.selftraining.adapting import retuned, with_pairs
from foldwise.selftraining.languages import Language, Pairs, consensus_weights, score, usable_in_all
from foldwise.selftraining.pools import Pool
from foldwise.selftraining.stages import NewPairs, best_translations, consensus_translations
from foldwise.translation.model.data import already_translated
from foldwise.translation.model.folder import System, seal
from foldwise.translation.settings import ModelSettings
from foldwise.translation.training.pipeline import TrainingData, learn_model
from foldwise.translation.training.runner import Training
from foldwise.translation.tune.settings import TuneSettings

Auxiliary = Literal["self", "consensus", "none"]


class Task(NamedTuple):
    """One source language's part in an experiment."""

    name: str
    cleaning: CleaningSettings
    initial: pa.Table  # of `cleaning.RECORDS`
    pool: pa.Table
    dev: Pairs
    test: Pairs
    sample: int = 0  # so many last rows of the pool are not on offer, but show what is to be translated


class Plan(NamedTuple):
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

    def __init__(self, run: Run, tasks: Sequence[Task], plan: Plan) -> None:
        self._run, self._tasks, self._plan = run, tasks, plan
        pools, nothing = [_spooled(run, task.pool) for task in tasks], np.zeros(len(tasks[0].pool), np.bool_)
        self._is_sample = np.arange(len(nothing)) >= len(nothing) - tasks[0].sample
        count = decoding_blocks(run, pools[0], tasks[0].initial.nbytes)
        self._start = [
            Language(self._train(task, nothing, None), tokenise(records, count, task.cleaning), task.dev)
            for task, records in zip(tasks, pools, strict=True)
        ]
        self._pools = self._untranslated(self._start, nothing)
        self._points = list(self._measure(self._start, 0, nothing))
        self._lasting = present_scope()  # what the first round caches serves every strategy

    def _train(self, task: Task, translated: BoolArray, auxiliary: NewPairs | None) -> System:
        run, (model, picking, _, _), folder = self._run, self._plan, self._run.scratch()
        with released_after(), quietly():
            records = _spooled(run, pa.concat_tables([task.initial, task.pool.filter(translated)]))
            corpus = prepare_records(run, records, task.cleaning, [task.name])
            learnt = learn_model(Training(run, model, folder, NO_CHECKPOINTS), TrainingData(corpus))
            systems = [seal(folder, learnt.manifest, task.name)]
            if auxiliary:
                systems.append(with_pairs(run, systems[-1], auxiliary, "additional"))
            if task.dev:
                systems.append(retuned(run, systems[-1], task.dev, model.part(TuneSettings), picking.pop_limit))
        for spent in {system.folder for system in systems} - {systems[-1].folder}:
            paths.remove(spent)
        return systems[-1]

    def _untranslated(self, languages: Sequence[Language], translated: BoolArray) -> list[Pool]:
        system, text, _ = languages[0]
        wanted = usable_in_all(languages) & ~translated & (~already_translated(system, text.keys) | self._is_sample)
        return [Pool(self._run, own.system, own.text, wanted, self._plan.picking.pop_limit) for own in languages]

    def _measure(self, languages: Sequence[Language], number: int, translated: BoolArray) -> Iterator[Point]:
        spent = {"sentences": int(translated.sum()), "words": int(languages[0].text.sizes[translated].sum())}
        for task, language in zip(self._tasks, languages, strict=True):
            scores, lines = score(language.system, task.test, ["bleu", "wer", "per"], self._plan.picking.pop_limit)
            log.info(f"  {task.name}, round {number}: {spent['words']:,} words, BLEU {scores['bleu']['score']:.2f}")
            yield Point({"language": task.name, "round": number, **spent, **scores}, lines)

    def _auxiliary(
        self, languages: Sequence[Language], pools: Sequence[Pool], translated: BoolArray
    ) -> Sequence[NewPairs | None]:
        """The machine's translations of what people have not translated."""
        if self._plan.auxiliary == "none":
            return [None] * len(pools)
        if self._plan.auxiliary == "self":
            found = list(map(best_translations, pools))
        else:
            found = consensus_translations(pools, consensus_weights(self._run, languages, self._plan.picking.pop_limit))
        rest = pools[0].sentences.map(lambda own: np.flatnonzero(~translated[own.rows]))
        return [pairs._replace(blocks=pairs.blocks.map(take_pairs, rest)) for pairs in found]

    def follow(self, strategy: StrategyName) -> list[Point]:
        languages, pools, points, picking = self._start, self._pools, list(self._points), self._plan.picking
        translated = np.zeros(len(pools[0].wanted), np.bool_)
        if strategy == "combined" and not picking.combination:
            picking = picking.model_copy(update={"combination": climbed_combination(self._run, languages[0], picking)})
        for number in range(1, self._plan.rounds + 1):
            with released_after() if number > 1 else self._lasting():
                with quietly():
                    batch = pick(languages, pools, strategy, picking, number, self._tasks[0].sample)
                if not len(batch):
                    log.warning(f"the pool has nothing left to pick in round {number}.")
                    break
                translated = translated | as_mask(batch, len(translated))
                steps = zip(
                    languages, self._tasks, self._auxiliary(languages, pools, translated | self._is_sample), strict=True
                )
                trained = [own._replace(system=self._train(task, translated, more)) for own, task, more in steps]
            self._discard(languages)
            languages, pools = trained, self._untranslated(trained, translated)
            points += self._measure(languages, number, translated)
        self._discard(languages)
        return points

    def _discard(self, languages: Sequence[Language]) -> None:
        for language in () if languages is self._start else languages:
            paths.remove(language.system.folder)
