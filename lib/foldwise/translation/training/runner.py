"""What a step of training is, and the runner that owns the steps' checkpoints, folders and threads."""

import contextlib
import enum
import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

from pydantic_core import to_jsonable_python

from foldwise.arrays.flat import Array
from foldwise.cluster.background import meanwhile
from foldwise.cluster.checkpoints import Checkpoints
from foldwise.cluster.run import Run
from foldwise.files.manifest import ManifestSection
from foldwise.storage.paths import link_or_copy
from foldwise.translation.training.alignment import Aligned
from foldwise.translation.training.settings import ModelSettings

ManifestFields = dict[str, Any]


class Training(NamedTuple):
    """Where a training runs, how it is set, and where it writes."""

    run: Run
    settings: ModelSettings
    folder: Path  # the model's, which starts empty
    checkpoints: Checkpoints


class StepInputs(NamedTuple):
    """What the steps learn from."""

    aligned: Aligned  # the pairs, in the model's words and with their links
    classes: Array  # [side, word]; without columns if no feature needs them
    dev: Sequence[tuple[str, str]]
    dictionary: Sequence[tuple[str, str]] = ()  # the words that the pairs cannot teach, with their translations


class HeldOutPairs(enum.Enum):
    """What a step does about the pairs that are held out for tuning when there is no dev set."""

    HARMLESS = enum.auto()  # it learns from them, and tuning may use its result
    LEFT_OUT = enum.auto()  # it never learns from them, since it is too slow to run twice
    RUN_TWICE = enum.auto()  # once without them for tuning, and once with them for the final model
    SLOW_TO_RUN_TWICE = enum.auto()  # the same, but it is LEFT_OUT if they are a tiny part of the corpus
    NOT_TUNED = enum.auto()  # it learns from them, and tuning does without its result


@dataclass(frozen=True)
class TrainingStep:
    name: str  # in the log
    # Writes files to `training.folder`, which is the step's alone, and returns its fields of the manifest.
    learn: Callable[[Training, StepInputs], ManifestFields]
    held_out: HeldOutPairs
    # The settings that its result depends on, beyond the pairs and their links. Without them it is never resumed.
    depends_on: Callable[[ModelSettings, StepInputs], Any] | None = None
    is_wanted: Callable[[ModelSettings], bool] = lambda _: True
    in_background: bool = False  # whether it leaves most cores idle, so that the other steps should run beside it


class Draft(NamedTuple):
    """The files of some steps in one folder, with their fields of the manifest."""

    folder: Path
    fields: ManifestFields


class Drafts(NamedTuple):
    final: Draft
    for_tuning: Draft


def merge_fields(fields: ManifestFields, more: ManifestFields) -> ManifestFields:
    """Merge steps' fields. Several may add to one list, such as the language models, or table, such as the counts."""
    merged = dict(fields)
    for name, value in more.items():
        if name not in merged:
            merged[name] = value
        elif isinstance(value, list):
            merged[name] = merged[name] + value
        else:
            merged[name] = merged[name] | value
    return merged


def _combine(parts: Sequence[Draft], folder: Path) -> Draft:
    fields: ManifestFields = {}
    for part in parts:
        link_or_copy(part.folder, folder)
        fields = merge_fields(fields, part.fields)
    return Draft(folder, fields)


def _run_step(training: Training, step: TrainingStep, inputs: StepInputs) -> Draft:
    """Run a step, or take its result from an earlier run that was killed."""
    checkpoints = training.checkpoints.given(inputs.aligned.key)

    def learn(folder: Path) -> ManifestFields:
        fields = step.learn(training._replace(folder=folder, checkpoints=checkpoints), inputs)
        return _as_json(fields)

    folder = training.run.scratch()
    if step.depends_on:
        saved = checkpoints.given(step.depends_on(training.settings, inputs))
        return Draft(folder, saved.files(step.name, folder, learn, ManifestFields))
    return Draft(folder, learn(folder))


def _as_json(value: Any) -> Any:
    """Convert a step's fields, so that they are the same whether they are new or come from a checkpoint."""
    if isinstance(value, ManifestSection):
        return value.as_json()
    if isinstance(value, dict):
        return {name: _as_json(item) for name, item in value.items()}
    if isinstance(value, list):
        return [_as_json(item) for item in value]
    return to_jsonable_python(value)


def run_steps(
    training: Training,
    steps: Sequence[TrainingStep],
    inputs: StepInputs,
    rest: Aligned | None = None,
    is_dispensable: bool = False,
) -> Drafts:
    """Run the steps in their order. `rest` is the corpus without the held-out pairs, if there are any."""
    if_slow = HeldOutPairs.LEFT_OUT if is_dispensable else HeldOutPairs.RUN_TWICE
    steps = [
        replace(step, held_out=if_slow) if step.held_out is HeldOutPairs.SLOW_TO_RUN_TWICE else step
        for step in steps
        if step.is_wanted(training.settings)
    ]
    without_held_out = inputs._replace(aligned=rest) if rest else inputs

    def for_final_model(step: TrainingStep) -> Draft:
        if step.held_out is HeldOutPairs.LEFT_OUT:
            return _run_step(training, step, without_held_out)
        return _run_step(training, step, inputs)

    final: dict[TrainingStep, Draft] = {}
    trial: dict[TrainingStep, Draft] = {}
    with contextlib.ExitStack() as threads:
        waiting = {}
        for step in steps:
            if step.in_background:
                work = functools.partial(for_final_model, step)
                waiting[step] = threads.enter_context(meanwhile(training.run.spark, work))
            else:
                final[step] = for_final_model(step)
            if rest and step.held_out is HeldOutPairs.RUN_TWICE:
                trial[step] = _run_step(training, step, without_held_out)
        for step, result in waiting.items():
            final[step] = result()
    tuned_with = [trial.get(step, final[step]) for step in steps if step.held_out is not HeldOutPairs.NOT_TUNED]
    return Drafts(
        final=_combine([final[step] for step in steps], training.folder),
        for_tuning=_combine(tuned_with, training.run.scratch()),
    )
