"""Train on changed data, and promote the result if it passes a gate."""

import datetime
import functools
import glob
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, Literal, NamedTuple

from foldwise.cluster.checkpoints import checkpoints_for, digest
from foldwise.cluster.job import Summary, launch
from foldwise.cluster.run import Run
from foldwise.cluster.shipping import with_folder
from foldwise.corpus.cleaning import HELD_OUT
from foldwise.corpus.intake import Intake, take_in
from foldwise.corpus.reading import CorpusFiles, SmallCorpus, read_small
from foldwise.corpus.settings import CorpusSettings
from foldwise.corpus.splits import visible_files
from foldwise.corpus.stages import prepare_intake
from foldwise.files.manifest import Fingerprint, read_manifest, write_manifest
from foldwise.formats.tables.corrections import MARKER
from foldwise.metrics.scores import scores_of
from foldwise.noise.stages import REASONS
from foldwise.progress import log
from foldwise.settings import RunSettings, setting
from foldwise.translation.increments.additions import Additions, NeedsFullTraining, find_additions
from foldwise.translation.increments.learning import train_increment
from foldwise.translation.model.folder import open_model
from foldwise.translation.model.manifest import DATA, MODEL, ModelManifest
from foldwise.translation.segments.translator import TextTranslator
from foldwise.translation.training.devfiles import DevFiles
from foldwise.translation.training.dictionaries import DictionaryFiles
from foldwise.translation.training.pipeline import TrainingData, train_model
from foldwise.translation.training.runner import Training
from foldwise.translation.training.settings import ModelSettings, TrainSettings
from foldwise.translation.versions.store import Store, fetch_model, fetch_system

REJECTED = 3  # the exit code
FAULTS = (*REASONS, "length ratio")
# The settings that only say where files lie, and those that decide besides the settings of training.
FILE_SETTINGS = {
    *("source", "target", "corpus"),
    *("dev_source", "dev_target", "dev_corpus"),
    *("alignment", "lm_text", "dictionary"),
}
GATE_SETTINGS = {"seed", "metric", "gate", "significance", "min_gain", "max_dropped_rise"}


class Options(TrainSettings, RunSettings):
    """Train a candidate if the data or settings have changed, and make it the store's current version if it passes the
    gate. Exit codes: 0 promoted or unchanged, 3 rejected, 2 bad input, 1 any other failure."""

    store: str = setting(..., "the folder that keeps the versions", "DIR")
    heldout_source: list[str] = setting(
        ..., "fixed test sentences, which are kept out of training", "FILE", min_length=1
    )
    heldout_target: list[str] = setting(..., "their translations", "FILE", min_length=1)
    metric: Literal["bleu", "chrf"] = setting("bleu", "what the gate compares")
    gate: Literal["not-worse", "better"] = setting(
        "not-worse", "promote unless significantly worse, or only if significantly better"
    )
    significance: float = setting(0.05, "the p-value below which a difference is significant", gt=0, le=1)
    min_gain: float = setting(-1.0, "whatever the test says, reject a candidate that gains less than this")
    max_dropped_rise: float = setting(
        0.05, "reject a candidate if the share of pairs dropped as faulty has risen by more than this", ge=0, le=1
    )
    keep: int = setting(5, "how many of the newest versions to keep, besides the current one", ge=1)
    incremental: bool = setting(False, "if pairs have only been added, build on the current version")
    force: bool = setting(False, "train even if nothing has changed")
    unchanged_exit_code: int = setting(0, "the exit code when nothing has changed", ge=0, le=255)


class _Files(NamedTuple):
    """What a candidate is trained on."""

    corpus: CorpusFiles
    dev: DevFiles
    dictionary: DictionaryFiles

    @property
    def fingerprints(self) -> list[Fingerprint]:
        return self.corpus.fingerprints + self.dev.fingerprints + self.dictionary.fingerprints


class _Rejected(Exception):
    """Leaves the candidate's folder unpublished."""


def passes(result: dict[str, Any], options: Options) -> bool:
    """Whether the candidate's held-out result passes the gate."""
    if "baseline" not in result:  # the first version
        return True
    gain = result["difference"]
    is_significant = result["p_value"] < options.significance
    if options.gate == "better":
        return gain >= options.min_gain and gain > 0 and is_significant
    return gain >= options.min_gain and (gain >= 0 or not is_significant)


def faulty_share(counts: Mapping[str, Any]) -> float:
    """Return the share of the pairs that were dropped for a reason that points at damaged data."""
    faulty = sum(counts["dropped"].get(reason, 0) for reason in FAULTS)
    return round(faulty / max(faulty + counts["pairs_kept"], 1), 4)


def _dropped_shares(job: Run, store: Store, counts: Mapping[str, Any]) -> dict[str, float]:
    shares = {"dropped_share": faulty_share(counts)}
    if current := store.current():
        model = fetch_model(job, store.folder(current), for_tasks=True)
        shares["dropped_share_before"] = faulty_share(read_manifest(model.path, "", MODEL, verify=False).counts)
    return shares


def _has_jumped(facts: dict[str, Any], options: Options) -> bool:
    return bool(facts["dropped_share"] - facts.get("dropped_share_before", 1) > options.max_dropped_rise)


def _compare(job: Run, store: Store, candidate: Path, held_out: SmallCorpus, options: Options) -> dict[str, Any]:
    """Score the candidate on the held-out set, against the current version if there is one."""
    sources, references = zip(*held_out.pairs, strict=True)

    def translations(name: str, folder: Path) -> list[str]:
        def translate(whole_folder: Path) -> list[str]:
            return TextTranslator(open_model(whole_folder, name)).translate(sources)

        return with_folder(job, folder, translate, without=[DATA])

    baseline = None
    current = store.current()
    if current:
        current_model = fetch_model(job, store.folder(current), for_tasks=True)
        baseline = translations(current_model.name, current_model.path)
    hypotheses = translations("the candidate", candidate)
    tokenizer = read_manifest(candidate, "", MODEL, verify=False).text.tokenizer
    return scores_of([options.metric], hypotheses, references, tokenizer, baseline, options.seed)[options.metric]


def _without_held_out(dev: list[tuple[str, str]], held_out: SmallCorpus) -> list[tuple[str, str]]:
    overlap = {source for source, _ in held_out.pairs} & {source for source, _ in dev}
    if overlap:
        log.warning(f"{len(overlap):,} held-out sentences are in the dev set too, and are left out of it.")
    return [(source, target) for source, target in dev if source not in overlap]


def _additions(
    store: Store, training: Training, intake: Callable[[], Intake], files: _Files, held_out: SmallCorpus
) -> tuple[Additions | None, dict[str, Any]]:
    """Return the pairs to add to the current version, or None for a full training, and the facts to report."""
    current = store.current()
    try:
        if not current:
            raise NeedsFullTraining("the store has no version yet")
        with training.run.stage("find new pairs"):
            previous = fetch_system(training.run, store.folder(current))
            additions = find_additions(training, intake(), held_out.pairs, files.fingerprints, previous)
    except NeedsFullTraining as reason:
        log.info(f"training in full, since {reason}.")
        return None, {"training": "full", "why_full": str(reason)}
    log.info(f"  adding {additions.new_count:,} pairs to version {current}")
    return additions, {"training": "incremental", "pairs_added": additions.new_count}


def _train(
    store: Store, training: Training, files: _Files, held_out: SmallCorpus, options: Options
) -> tuple[ModelManifest, dict[str, Any]]:
    """Train a candidate, by an increment if that is asked for and possible. Also return the facts of which it was."""
    job = training.run
    intake = functools.cache(lambda: take_in(job, files.corpus, training.checkpoints))  # by the first stage to ask
    additions, how = _additions(store, training, intake, files, held_out) if options.incremental else (None, {})
    if additions:
        corpus = additions.corpus
    else:
        with job.stage("prepare"):
            corpus = prepare_intake(job, intake(), held_out.pairs, for_training=True)
    tuning = _without_held_out(files.dev.pairs(corpus.settings), held_out)
    data = TrainingData(corpus, tuning, files.fingerprints, options.hold_out, files.dictionary.pairs(corpus))
    manifest = train_increment(training, data, additions) if additions else train_model(training, data)
    return manifest, how


def _attempt(job: Run, store: Store, files: _Files, held_out: SmallCorpus, options: Options) -> dict[str, Any]:
    """Train a candidate, and promote it if it passes the gate. Return the facts of the attempt."""
    version = store.next_version()
    facts: dict[str, Any] = {}
    with checkpoints_for(job, f"{store.location}/candidate") as checkpoints:
        try:
            with job.output(store.folder(version), MODEL.marker) as folder:
                training = Training(job, options.part(ModelSettings), folder, checkpoints)
                manifest, how = _train(store, training, files, held_out, options)
                with job.stage("compare"):
                    result = {"metric": options.metric, **_compare(job, store, folder, held_out, options)}
                facts = {
                    "time": datetime.datetime.now(datetime.UTC).isoformat(timespec="seconds"),
                    "heldout": result,
                    "heldout_removed": manifest.counts["dropped"].get(HELD_OUT, 0),
                    "pairs_kept": manifest.counts["pairs_kept"],
                    "dropped": manifest.counts["dropped"],
                    **_dropped_shares(job, store, manifest.counts),
                    **how,
                }
                if not passes(result, options) or _has_jumped(facts, options):
                    raise _Rejected
                write_manifest(folder, manifest.changed(promotion=facts), MODEL, manifest.files)
        except _Rejected:
            return {"status": "rejected", **facts}
        store.switch_to(version)
        store.update(last_version=int(version))
    return {"status": "promoted", **facts, "removed_versions": store.retain(options.keep)}


def _why_empty(job: Run, location: str) -> str | None:
    """Say why a folder has nothing in it so far, as that of the corrections has on its first day."""
    if location == "-":
        return None
    folder = job.open(location)
    if folder.is_dir():
        return None if any(size for _, size in visible_files(folder)) else "is empty"
    could_be_folder = not (folder.exists() or Path(folder.name).suffix or glob.has_magic(folder.name))
    return "does not exist" if could_be_folder and folder.parent.is_dir() else None


def without_empty_folders(job: Run, options: Options) -> Options:
    """Leave out of --corpus the folders that have nothing in them so far.

    They stay if only corrections would be left: then it is the main corpus that is missing, which is an error.
    """
    reasons = {location: _why_empty(job, location) for location in options.corpus}
    filled = [location for location in options.corpus if not reasons[location]]
    if not options.source and all(job.exists(f"{location}/{MARKER}") for location in filled):
        return options
    for location, reason in reasons.items():
        if reason:
            log.warning(f"passing over {location}, which {reason}. If it should hold data by now, check the path.")
    return options.model_copy(update={"corpus": filled})


def _state(inputs: list[Fingerprint], options: Options) -> str:
    """Hash what decides the outcome: the files' content, wherever they lie, and the settings of training and gate."""
    content = [(file["role"], file.get("sha256") or file["sha256_of_splits"]) for file in inputs]
    training = options.part(TrainSettings).model_dump(exclude=FILE_SETTINGS)
    gate = options.model_dump(include=GATE_SETTINGS)
    if options.incremental:  # a full training may pass where an increment was rejected
        gate["incremental"] = True
    return digest(content, training, gate)


def run(job: Run, options: Options) -> Summary:
    options = without_empty_folders(job, options)
    corpus_files = CorpusFiles(job, options.part(CorpusSettings), options.alignment, options.lm_text)
    files = _Files(corpus_files, DevFiles(job, options), DictionaryFiles(job, options))
    held_out = read_small(job, "heldout", options.heldout_source, options.heldout_target, options)
    state = _state(files.fingerprints + held_out.fingerprints, options)
    store = Store(job, options.store)
    with store.writing():
        last = store.record().get("last_attempt", {})
        if last.get("state") == state and store.current() and not options.force:
            facts = {"status": "unchanged", "current": store.current(), "last_status": last["status"]}
            text = f"Nothing has changed since the last candidate, which was {last['status']}."
            return Summary(facts, text, exit_code=options.unchanged_exit_code)
        facts = _attempt(job, store, files, held_out, options)
        store.update(last_attempt={"state": state, **facts})
        facts |= {"current": store.current(), "seconds": job.seconds}
    result = facts["heldout"]
    against = f" against {result['baseline']:.2f} (p = {result['p_value']:.3f})" if "baseline" in result else ""
    text = (
        f"The candidate was {facts['status']}: held-out {options.metric} {result['score']:.2f}{against}. "
        f"The current version is {facts['current']}.\n"
        f"{facts['heldout_removed']:,} training lines were removed for being in the held-out set."
    )
    if _has_jumped(facts, options):
        text += (
            f"\nThe share of faulty pairs has jumped from {facts['dropped_share_before']:.1%} "
            f"to {facts['dropped_share']:.1%}. "
            "Check the new data: `foldwise prepare` lists those pairs. To accept it, give --max-dropped-rise 1."
        )
    if "why_full" in facts:
        text += f"\nIt was trained in full, since {facts['why_full']}."
    elif "pairs_added" in facts:
        text += f"\nIt was built on the version before, with {facts['pairs_added']:,} new pairs."
    return Summary(facts, text, exit_code=REJECTED if facts["status"] == "rejected" else 0)


if __name__ == "__main__":
    launch(Options, run)
