"""Adapt a model to untranslated text."""

import contextlib
from pathlib import Path
from typing import Any

from foldwise.cluster.job import Summary, launch
from foldwise.cluster.run import Run
from foldwise.errors import InputError
from foldwise.files.manifest import fingerprint, write_manifest
from foldwise.files.parallel import names
from foldwise.files.settings import EncodingSettings
from foldwise.progress import log
from foldwise.selection.stages import closest_to_dev_first
from foldwise.selftraining.adapting import check_training, link_files
from foldwise.selftraining.languages import Language, Pairs, dev_sets, per_model, read_texts, usable_in_all
from foldwise.selftraining.rounds import SelfTrainingResult, needs_classifier, self_train
from foldwise.selftraining.settings import SelfTrainingSettings
from foldwise.settings import RunSettings, setting
from foldwise.storage.paths import InputFile
from foldwise.translation.model.folder import System
from foldwise.translation.model.manifest import MODEL
from foldwise.translation.tune.settings import TuneSettings
from foldwise.translation.versions.store import fetch_system


class Options(SelfTrainingSettings, TuneSettings, EncodingSettings, RunSettings):
    """Let a model learn from its own translations of source text. The result is the round that is best on the dev set,
    which may be the model as it was given."""

    model: list[str] = setting(..., "the model or store; or one for each source language", "DIR", min_length=1)
    monolingual: list[str] = setting(
        ..., "source sentences, one per line; or one file for each model", "FILE", min_length=1
    )
    output: list[str] = setting(..., "the folder to write, for each model", "DIR", min_length=1)
    dev_source: list[str] = setting(
        [], "source sentences to judge the rounds by (default: the model's dev set)", "FILE"
    )
    dev_target: list[str] = setting([], "their translations", "FILE")


def _check_options(options: Options) -> None:
    count = len(options.model)
    if len(set(options.output)) != count or len(options.output) != count:
        raise InputError(f"--output needs {count}: a folder of its own for each model.")
    if options.consensus and count == 1:
        raise InputError(
            "--consensus needs several source languages. Give a --model and a --monolingual file for each."
        )


def _check_system(system: System, dev: Pairs, settings: SelfTrainingSettings) -> None:
    check_training(system, settings.training)
    if dev:
        return
    if needs_classifier(settings):
        raise InputError("confidence and thresholds are fitted on a dev set. Give --dev-source and --dev-target.")
    log.warning(f"{system.name} has no dev set, so nothing checks that this helps. Give --dev-source and --dev-target.")


def _facts(result: SelfTrainingResult) -> dict[str, Any]:
    facts: dict[str, Any] = {"kept_round": result.round, "dev_bleu_by_round": result.dev_bleu}
    if result.dev_bleu:
        facts["dev_bleu"] = result.dev_bleu[result.round]
    return facts


def _write_model(
    folder: Path, result: SelfTrainingResult, files: list[InputFile], settings: SelfTrainingSettings
) -> None:
    record = {
        "settings": settings.model_dump(),
        "inputs": [fingerprint(file, "monolingual") for file in files],
        **_facts(result),
    }
    link_files(result.system, folder)
    write_manifest(folder, result.system.manifest.changed(self_training=record), MODEL)


def _summary(results: list[SelfTrainingResult], locations: list[str], totals: dict[str, Any]) -> Summary:
    models = []
    lines = []
    for location, result in zip(locations, results, strict=True):
        models.append({"output": location, **_facts(result)})
        kept = f"round {result.round}" if result.round else "the model as given, since no round was better"
        line = f"Wrote {location}: {kept}."
        if result.dev_bleu:
            by_round = ", ".join(f"{bleu:.2f}" for bleu in result.dev_bleu)
            line += f" Dev BLEU by round, from 0: {by_round}."
        lines.append(line)
    facts = models[0] if len(models) == 1 else {"models": models}
    return Summary(facts | totals, "\n".join(lines))


def run(job: Run, options: Options) -> Summary:
    settings = options.part(SelfTrainingSettings)
    _check_options(options)
    systems = [
        fetch_system(job, location, may_be_replaced=job.place(location) == job.place(output))
        for location, output in zip(options.model, options.output, strict=True)
    ]
    files = [job.inputs(locations) for locations in per_model(options.monolingual, len(systems), "--monolingual")]
    dev = dev_sets(job, systems, options.dev_source, options.dev_target, options)
    for system, pairs in zip(systems, dev, strict=True):
        _check_system(system, pairs, settings)
    dev_lines = min(map(len, dev)) if settings.transductive else 0  # so many dev sources are added to each text
    with contextlib.ExitStack() as stack:
        folders = [stack.enter_context(job.output(location, MODEL.marker)) for location in options.output]
        with job.stage("read"):
            dev_sources = [[source for source, _ in pairs[:dev_lines]] for pairs in dev]
            texts = read_texts(job, systems, files, options.encoding_of("source"), dev_sources)
            languages = list(map(Language, systems, texts, dev))
            usable = usable_in_all(languages)
            if dev_lines:
                usable = usable[:-dev_lines]
            if not usable.any():
                raise InputError(
                    f"every line of {names(files[0])} is blank or too long to train on. Give one sentence per line."
                )
            dropped = int((~usable).sum())
            log.info(f"  read {len(usable):,} lines; dropped {dropped:,} as blank or too long")
            ranked = closest_to_dev_first(job, languages)
        results = self_train(job, languages, ranked, settings, options.part(TuneSettings))
        for folder, result, model_files in zip(folders, results, files, strict=True):
            _write_model(folder, result, model_files, settings)
    totals = {"lines_read": len(usable), "lines_dropped": dropped, "seconds": job.seconds}
    return _summary(results, options.output, totals)


if __name__ == "__main__":
    launch(Options, run)
