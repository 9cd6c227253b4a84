"""Compare ways of picking, with hidden references as the translator."""

import functools
import itertools
import json
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import pyarrow as pa

from foldwise.cluster.caches import released_after
from foldwise.cluster.checkpoints import checkpoints_for
from foldwise.cluster.job import Summary, launch
from foldwise.cluster.run import Run
from foldwise.corpus.cleaning import records_table
from foldwise.corpus.reading import CorpusFiles, read_small
from foldwise.corpus.settings import CleaningSettings, CorpusSettings
from foldwise.errors import InputError
from foldwise.files.manifest import fingerprint
from foldwise.files.markers import AnyPath, Marker, names_in
from foldwise.files.paths import InputFile
from foldwise.selection.picking import check_picking, check_sample
from foldwise.selection.settings import PickSettings, StrategyName
from foldwise.selection.simulation.curves import summary, table_of, write_curves
from foldwise.selection.simulation.drawing import draw, with_source
from foldwise.selection.simulation.experiment import Auxiliary, Experiment, Plan, Task
from foldwise.selftraining.languages import Pairs, read_sample
from foldwise.settings import RunSettings, setting
from foldwise.translation.settings import ModelSettings

THESIS_BATCH = 200


def _written_files(curves: str, folder: AnyPath) -> list[str] | None:
    translations = names_in(folder / "translations", r"[\w-]+\.seed\d+\.language\d+\.txt")
    columns = curves.partition("\n")[0].split("\t")
    if not {"strategy", "seed", "language", "round", "bleu_low", "per_high"} <= set(columns):
        return None
    return ["curves.png", "summary.json", *(f"translations/{name}" for name in translations)]


MARKER = Marker("curves.tsv", _written_files)


class Options(PickSettings, CorpusSettings, ModelSettings, RunSettings):
    """Draw initial pairs and a pool from a corpus, and in each round pick from the pool, reveal the translations, train
    again and score a test set. A batch has 200 sentences unless you say. After a kill, the same command resumes."""

    output: str = setting(..., "the folder for the learning curves", "DIR")
    test_source: list[str] = setting(..., "the sentences that each model is scored on", "FILE", min_length=1)
    test_target: list[str] = setting(..., "their translations", "FILE", min_length=1)
    dev_source: list[str] = setting([], "sentences to tune each model on", "FILE")
    dev_target: list[str] = setting([], "their translations", "FILE")
    strategies: list[StrategyName] = setting(["decay", "random"], "those to compare", min_length=1)
    initial: int = setting(5000, "how many pairs are translated at the start", ge=1)
    pool_size: int = setting(20_000, "how many more are in the pool, at most", ge=1)
    pool_source: list[str] = setting([], "draw the pool from these sentences instead, as for a new domain", "FILE")
    pool_target: list[str] = setting([], "their translations", "FILE")
    against: list[str] = setting([], "a sample of the text that is to be translated, as for `pick`", "FILE")
    rounds: int = setting(25, "how many batches to pick", ge=1)
    repeats: int = setting(1, "how often to run it all, each time with the next seed and a new draw", ge=1)
    auxiliary: Auxiliary = setting(
        "self", "a second table from the pool, by each model's translations or the consensus"
    )
    other_source: list[str] = setting([], "for each further source language, the corpus line by line", "FILE")
    other_test_source: list[str] = setting([], "for each, the test set", "FILE")
    other_dev_source: list[str] = setting([], "for each, the dev set", "FILE")
    other_lang: list[str] = setting([], "for each, its language", "L")


class Given(NamedTuple):
    corpus: CorpusFiles
    pool: CorpusFiles | None
    others: list[InputFile]
    against: list[str]


def _check(options: Options) -> None:
    others = len(options.other_source)
    needed = {"test-source": options.other_test_source}
    needed |= {"dev-source": options.other_dev_source} if options.dev_source or options.other_dev_source else {}
    for name, given in (needed | ({"lang": options.other_lang} if options.other_lang else {})).items():
        if len(given) != others:
            raise InputError(
                f"--other-source names {others} languages but --other-{name} {len(given)}. Give one for each."
            )
    if bool(options.pool_source) != bool(options.pool_target):
        raise InputError("--pool-source and --pool-target go together. Give both, or neither.")
    if others and (options.pool_source or options.against):
        raise InputError("--pool-source and --against are for one source language. Leave out --other-source.")
    if others and options.corpus:
        raise InputError("--other-source is paired line by line, so give the corpus as --source and --target.")
    if options.auxiliary == "consensus" and not others:
        raise InputError("--auxiliary consensus needs several source languages. Give --other-source.")
    if "combined" in options.strategies and not (options.dev_source or options.combination):
        raise InputError(
            "the strategy `combined` needs its weights. Give --combination, or a dev set to climb them on."
        )


def _sets(
    job: Run, role: str, source: list[str], others: list[str], target: list[str], options: Options
) -> list[Pairs]:
    sources = [source, *([others[i : i + 1] for i in range(len(options.other_source))])]
    return [read_small(job, role, own, target, options).pairs for own in sources]


def _tasks(given: Given, sets: list[tuple[Pairs, Pairs]], options: Options, seed: int) -> list[Task]:
    files, pool_files, others, against = given
    drawn, read = draw(files, options.initial + (0 if pool_files else options.pool_size), seed)
    size = min(options.initial, len(drawn))
    if pool_files:
        drawn = pa.concat_tables([drawn, draw(pool_files, options.pool_size, seed)[0]])
    if len(drawn) == size:
        raise InputError(f"the corpus has {len(drawn):,} pairs, which leaves no pool. Give a smaller --initial.")
    drawn = pa.concat_tables([drawn, records_table(source=against, target=[""] * len(against))])
    tables = [drawn, *(with_source(drawn, file, read, options.encoding_of("source")) for file in others)]
    found, tasks = files.reading, []
    languages: list[str | None] = [found.source_lang, *options.other_lang]
    for file, table, own, language in itertools.zip_longest(
        [(files.source or files.corpus)[0], *others], tables, sets, languages
    ):
        stated = {"tokenizer": found.tokenizer, "source_lang": language, "target_lang": found.target_lang}
        cleaning = options.part(CleaningSettings).model_copy(update=stated)
        tasks.append(
            Task(language or Path(file.name).name, cleaning, table[:size], table[size:], own[0], own[1], len(against))
        )
    return tasks


def run(job: Run, options: Options) -> Summary:
    picking = options.part(PickSettings).model_copy(
        update={} if options.count or options.words else {"count": THESIS_BATCH}
    )
    check_picking(picking, 1 + len(options.other_source))
    _check(options)
    if options.against:
        check_sample(options.strategies, picking)
    files = CorpusFiles(job, options.part(CorpusSettings))
    others = job.protect(map(job.fetch_one, options.other_source))
    apart = {"source": options.pool_source, "target": options.pool_target, "corpus": []}
    pool = CorpusFiles(job, files.settings.model_copy(update=apart)) if options.pool_source else None
    given = Given(files, pool, others, read_sample(job, options.against, options.encoding_of("source")))
    dev = _sets(job, "dev", options.dev_source, options.other_dev_source, options.dev_target, options)
    tests = _sets(job, "test", options.test_source, options.other_test_source, options.test_target, options)
    plan = Plan(
        options.part(ModelSettings).model_copy(update={"keep_data": True}), picking, options.auxiliary, options.rounds
    )
    inputs = (
        files.fingerprints,
        [fingerprint(file, "other") for file in others],
        dev,
        tests,
        pool and pool.fingerprints,
        given.against,
    )
    points: list[dict[str, Any]] = []

    def start(seed: int) -> Experiment:
        job.settings = job.settings.model_copy(update={"seed": seed})
        return Experiment(job, _tasks(given, list(zip(dev, tests, strict=True)), options, seed), plan)

    def follow(experiment: Callable[[], Experiment], strategy: StrategyName, seed: int, place: Path) -> list[Any]:
        found = experiment().follow(strategy)
        for number, point in enumerate(found[-len(tests) :], 1):
            text = "".join(line + "\n" for line in point.translations)
            (place / f"{strategy}.seed{seed}.language{number}.txt").write_text(text, encoding="utf-8")
        return [{"strategy": strategy, "seed": seed, **point.facts} for point in found]

    with checkpoints_for(job, options.output) as checkpoints, job.output(options.output, MARKER) as folder:
        checkpoints = checkpoints.given(
            inputs, options.model_dump(exclude={"strategies", "repeats", "master", "partitions"})
        )
        (folder / "translations").mkdir()
        for seed in range(options.seed, options.seed + options.repeats):
            with released_after():
                experiment = functools.cache(functools.partial(start, seed))
                for strategy in dict.fromkeys(options.strategies):
                    with job.stage(name := f"{strategy} with seed {seed}"):
                        if not checkpoints.has(name):
                            experiment()  # out here, so that what it caches outlasts this strategy
                        points += checkpoints.files(
                            name, folder / "translations", functools.partial(follow, experiment, strategy, seed), list
                        )
        table = table_of(points)
        write_curves(table, folder)
        (folder / "summary.json").write_text(json.dumps(results := summary(table), indent=2) + "\n")
    lines = [
        f"{name:<14}BLEU {own['bleu']:.2f} after {own['words']:,.0f} words"
        + (f", and random's last BLEU for {own['words_saved']:.0%} fewer" if own.get("words_saved") is not None else "")
        for name, own in results.items()
    ]
    text = "\n".join([*lines, f"Wrote curves.tsv and curves.png to {options.output}."])
    return Summary({"output": options.output, "strategies": results, "seconds": job.seconds}, text)


if __name__ == "__main__":
    launch(Options, run)
