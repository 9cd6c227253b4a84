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
from foldwise.selection.picking import check_picking, check_sample
from foldwise.selection.settings import PickSettings, StrategyName
from foldwise.selection.simulation.curves import summary, table_of, write_curves
from foldwise.selection.simulation.drawing import draw, with_source
from foldwise.selection.simulation.experiment import Auxiliary, Experiment, ExperimentPlan, LanguageTask
from foldwise.selftraining.languages import Pairs, read_sample
from foldwise.settings import RunSettings, setting
from foldwise.storage.paths import InputFile
from foldwise.translation.training.settings import ModelSettings

THESIS_BATCH = 200  # sentences per round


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


class SimulationInputs(NamedTuple):
    corpus: CorpusFiles
    pool: CorpusFiles | None  # if it is not drawn from the corpus
    other_sources: list[InputFile]
    against: list[str]
    dev: list[Pairs]  # per source language
    tests: list[Pairs]


def _check(options: Options) -> None:
    others = len(options.other_source)
    per_language = {"test-source": options.other_test_source}
    if options.dev_source or options.other_dev_source:
        per_language["dev-source"] = options.other_dev_source
    if options.other_lang:
        per_language["lang"] = options.other_lang
    for name, given in per_language.items():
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


def _plan(options: Options) -> ExperimentPlan:
    picking = options.part(PickSettings)
    if not (options.count or options.words):
        picking = picking.model_copy(update={"count": THESIS_BATCH})
    model = options.part(ModelSettings).model_copy(update={"keep_data": True})
    return ExperimentPlan(model, picking, options.auxiliary, options.rounds)


def _read_sets(
    job: Run, role: str, source: list[str], others: list[str], target: list[str], options: Options
) -> list[Pairs]:
    """Read the dev set or the test set in each source language."""
    sources = [source] + [others[language : language + 1] for language in range(len(options.other_source))]
    return [read_small(job, role, locations, target, options).pairs for locations in sources]


def _open_inputs(job: Run, options: Options) -> SimulationInputs:
    corpus = CorpusFiles(job, options.part(CorpusSettings))
    other_sources = job.protect(map(job.fetch_one, options.other_source))
    pool = None
    if options.pool_source:
        pool_files = {"source": options.pool_source, "target": options.pool_target, "corpus": []}
        pool = CorpusFiles(job, corpus.settings.model_copy(update=pool_files))
    against = read_sample(job, options.against, options.encoding_of("source"))
    dev = _read_sets(job, "dev", options.dev_source, options.other_dev_source, options.dev_target, options)
    tests = _read_sets(job, "test", options.test_source, options.other_test_source, options.test_target, options)
    return SimulationInputs(corpus, pool, other_sources, against, dev, tests)


def _fingerprints(inputs: SimulationInputs) -> tuple[Any, ...]:
    """Return what must be unchanged of the inputs for a run to resume."""
    return (
        inputs.corpus.fingerprints,
        [fingerprint(file, "other") for file in inputs.other_sources],
        inputs.dev,
        inputs.tests,
        inputs.pool.fingerprints if inputs.pool else None,
        inputs.against,
    )


def _tasks(inputs: SimulationInputs, options: Options, seed: int) -> list[LanguageTask]:
    """Draw the initial pairs and the pool, as the same lines in each source language."""
    corpus = inputs.corpus
    pool_from_corpus = 0 if inputs.pool else options.pool_size
    drawn, lines_read = draw(corpus, options.initial + pool_from_corpus, seed)
    initial_size = min(options.initial, len(drawn))
    if inputs.pool:
        pool, _ = draw(inputs.pool, options.pool_size, seed)
        drawn = pa.concat_tables([drawn, pool])
    if len(drawn) == initial_size:
        raise InputError(f"the corpus has {len(drawn):,} pairs, which leaves no pool. Give a smaller --initial.")
    sample_size = len(inputs.against)
    drawn = pa.concat_tables([drawn, records_table(source=inputs.against, target=[""] * sample_size)])
    encoding = options.encoding_of("source")
    tables = [drawn] + [with_source(drawn, file, lines_read, encoding) for file in inputs.other_sources]
    reading = corpus.reading
    files = [(corpus.source or corpus.corpus)[0], *inputs.other_sources]
    languages: list[str | None] = [reading.source_lang, *options.other_lang]  # the others may be left out
    tasks = []
    for file, table, dev, test, language in itertools.zip_longest(files, tables, inputs.dev, inputs.tests, languages):
        stated = {"tokenizer": reading.tokenizer, "source_lang": language, "target_lang": reading.target_lang}
        cleaning = options.part(CleaningSettings).model_copy(update=stated)
        name = language or Path(file.name).name
        tasks.append(LanguageTask(name, cleaning, table[:initial_size], table[initial_size:], dev, test, sample_size))
    return tasks


def _result_line(strategy: str, result: dict[str, Any]) -> str:
    line = f"{strategy:<14}BLEU {result['bleu']:.2f} after {result['words']:,.0f} words"
    if result.get("words_saved") is not None:
        line += f", and random's last BLEU for {result['words_saved']:.0%} fewer"
    return line


def run(job: Run, options: Options) -> Summary:
    plan = _plan(options)
    check_picking(plan.picking, 1 + len(options.other_source))
    _check(options)
    if options.against:
        check_sample(options.strategies, plan.picking)
    inputs = _open_inputs(job, options)
    fingerprints = _fingerprints(inputs)
    points: list[dict[str, Any]] = []

    def start(seed: int) -> Experiment:
        job.settings = job.settings.model_copy(update={"seed": seed})
        return Experiment(job, _tasks(inputs, options, seed), plan)

    def follow(experiment: Callable[[], Experiment], strategy: StrategyName, seed: int, place: Path) -> list[Any]:
        curve = experiment().follow(strategy)
        last_round = curve[-len(inputs.tests) :]
        for number, point in enumerate(last_round, 1):
            text = "".join(line + "\n" for line in point.translations)
            (place / f"{strategy}.seed{seed}.language{number}.txt").write_text(text, encoding="utf-8")
        return [{"strategy": strategy, "seed": seed, **point.facts} for point in curve]

    with checkpoints_for(job, options.output) as checkpoints, job.output(options.output, MARKER) as folder:
        fixed_options = options.model_dump(exclude={"strategies", "repeats", "master", "partitions"})
        checkpoints = checkpoints.given(fingerprints, fixed_options)
        translations = folder / "translations"
        translations.mkdir()
        for seed in range(options.seed, options.seed + options.repeats):
            with released_after():
                experiment = functools.cache(functools.partial(start, seed))  # started only if a strategy needs it
                for strategy in dict.fromkeys(options.strategies):
                    name = f"{strategy} with seed {seed}"
                    with job.stage(name):
                        if not checkpoints.has(name):
                            experiment()  # out here, so that what it caches outlasts this strategy
                        follow_strategy = functools.partial(follow, experiment, strategy, seed)
                        points += checkpoints.files(name, translations, follow_strategy, list)
        table = table_of(points)
        write_curves(table, folder)
        results = summary(table)
        (folder / "summary.json").write_text(json.dumps(results, indent=2) + "\n")
    lines = [_result_line(strategy, result) for strategy, result in results.items()]
    lines.append(f"Wrote curves.tsv and curves.png to {options.output}.")
    return Summary({"output": options.output, "strategies": results, "seconds": job.seconds}, "\n".join(lines))


if __name__ == "__main__":
    launch(Options, run)
