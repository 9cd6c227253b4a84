"""Adapt a model to untranslated text."""

import contextlib

from foldwise.cluster.job import Summary, launch
from foldwise.cluster.run import Run
from foldwise.errors import InputError
from foldwise.files.manifest import fingerprint, write_manifest
from foldwise.files.parallel import names
from foldwise.files.settings import EncodingSettings
from foldwise.progress import log
from foldwise.selection.stages import closest_to_dev_first
from foldwise.selftraining.adapting import check_training, link_files
from foldwise.selftraining.languages import Language, dev_sets, per_model, read_texts, usable_in_all
from foldwise.selftraining.rounds import needs_classifier, self_train
from foldwise.selftraining.settings import SelfTrainingSettings
from foldwise.settings import RunSettings, setting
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


def run(job: Run, options: Options) -> Summary:
    settings, count = options.part(SelfTrainingSettings), len(options.model)
    if len(set(options.output)) != count or len(options.output) != count:
        raise InputError(f"--output needs {count}: a folder of its own for each model.")
    if settings.consensus and count == 1:
        raise InputError(
            "--consensus needs several source languages. Give a --model and a --monolingual file for each."
        )
    systems = [
        fetch_system(job, location, may_be_replaced=job.place(location) == job.place(output))
        for location, output in zip(options.model, options.output, strict=True)
    ]
    files = [job.inputs(own) for own in per_model(options.monolingual, count, "--monolingual")]
    dev = dev_sets(job, systems, options.dev_source, options.dev_target, options)
    for system, pairs in zip(systems, dev, strict=True):
        check_training(system, settings.training)
        if not pairs and needs_classifier(settings):
            raise InputError("confidence and thresholds are fitted on a dev set. Give --dev-source and --dev-target.")
        if not pairs:
            log.warning(
                f"{system.name} has no dev set, so nothing checks that this helps. Give --dev-source and --dev-target."
            )
    shared = min(map(len, dev)) if settings.transductive else 0
    with contextlib.ExitStack() as stack:
        folders = [stack.enter_context(job.output(location, MODEL.marker)) for location in options.output]
        with job.stage("read"):
            more = [[source for source, _ in pairs[:shared]] for pairs in dev]
            languages = list(
                map(Language, systems, read_texts(job, systems, files, options.encoding_of("source"), more), dev)
            )
            usable = usable_in_all(languages)[: -shared or None]
            if not usable.any():
                raise InputError(
                    f"every line of {names(files[0])} is blank or too long to train on. Give one sentence per line."
                )
            log.info(f"  read {len(usable):,} lines; dropped {(~usable).sum():,} as blank or too long")
            ranked = closest_to_dev_first(job, languages)
        outcomes, results = self_train(job, languages, ranked, settings, options.part(TuneSettings)), []
        for outcome, location, folder, own in zip(outcomes, options.output, folders, files, strict=True):
            result = {"kept_round": outcome.round, "dev_bleu_by_round": outcome.dev_bleu}
            result |= {"dev_bleu": outcome.dev_bleu[outcome.round]} if outcome.dev_bleu else {}
            record = {
                "settings": settings.model_dump(),
                "inputs": [fingerprint(f, "monolingual") for f in own],
                **result,
            }
            link_files(outcome.system, folder)
            write_manifest(folder, outcome.system.manifest.changed(self_training=record), MODEL)
            results.append({"output": location, **result})
    lines = [
        f"Wrote {location}: "
        + (f"round {own.round}" if own.round else "the model as given, since no round was better")
        + (f". Dev BLEU by round, from 0: {', '.join(f'{b:.2f}' for b in own.dev_bleu)}." if own.dev_bleu else ".")
        for location, own in zip(options.output, outcomes, strict=True)
    ]
    read = {"lines_read": len(usable), "lines_dropped": int((~usable).sum()), "seconds": job.seconds}
    return Summary((results[0] if count == 1 else {"models": results}) | read, "\n".join(lines))


if __name__ == "__main__":
    launch(Options, run)
