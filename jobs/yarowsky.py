"""Learn a decision list from a few seeds and many unlabelled examples, and label examples with it."""

import functools
import itertools
from collections import Counter
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import IO, Any

from foldwise.cluster.job import Summary, launch
from foldwise.cluster.run import Run
from foldwise.errors import InputError
from foldwise.files import compression
from foldwise.files.lines import lines_of
from foldwise.files.manifest import fingerprint
from foldwise.files.settings import EncodingSettings
from foldwise.rules.algorithms import COMBINATIONS
from foldwise.rules.classifier import RULES, RulesManifest, open_list, write_list
from foldwise.rules.examples import TARGET, TEXT_VIEW, read_examples, read_seeds
from foldwise.rules.settings import TWO_VIEWS, ExampleSettings, RuleSettings
from foldwise.settings import RunSettings, setting
from foldwise.spreading.models import Pace, apply_model
from foldwise.storage.paths import InputFile

PACE = Pace(batch=5000, small=100_000, block=100_000)


class Options(RuleSettings, ExampleSettings, EncodingSettings, RunSettings):
    """With --seeds or --labelled, learn a decision list from the input, and save it. Then, or with a saved model alone,
    write each input line's label and confidence. The label is empty where the list abstains."""

    model: str = setting(..., "the folder to write when learning, and else to read; its rules.tsv is for people", "DIR")
    input: list[str] = setting(..., "unlabelled examples, one per line", "FILE", min_length=1)
    output: str = setting("-", "the file for their labels", "FILE")
    seeds: list[str] = setting([], "rules, as lines of confidence, feature and label", "FILE")
    labelled: list[str] = setting([], "examples, each after its label and a tab", "FILE")
    min_confidence: float = setting(0.0, "abstain below this", ge=0, le=1)


def _first_view(settings: RuleSettings, is_text: bool) -> list[str]:
    """Return the prefixes of the first view's features, or none if the algorithm has only one view."""
    if settings.algorithm not in TWO_VIEWS:
        return []
    if settings.first_view:
        return settings.first_view
    if is_text:
        return TEXT_VIEW
    raise InputError("co-training needs two views. Give --first-view the prefixes of one view's features.")


def _learn(job: Run, inputs: list[InputFile], folder: Path, options: Options) -> dict[str, Any]:
    from foldwise.rules.reading import read_graphs  # labelling a small input imports no Spark
    from foldwise.rules.stages import bootstrap

    encoding = options.encoding_of("source")
    settings = options.part(RuleSettings)
    files = {"seeds": job.inputs(options.seeds), "labelled": job.inputs(options.labelled), "input": inputs}
    seeds = read_seeds(files["seeds"], encoding)
    first_line = next(filter(str.strip, lines_of(inputs + files["labelled"], encoding)), "")
    input_format = options.input_format or ("text" if TARGET.search(first_line) else "features")
    is_text = input_format == "text"
    reading = options.part(ExampleSettings).model_copy(update={"input_format": input_format})
    first_view = _first_view(settings, is_text)
    with job.stage("read"):
        labelled = read_examples(files["labelled"], encoding, labelled=True, is_text=is_text)
        unlabelled = read_examples(inputs, encoding, labelled=False, is_text=is_text)
        examples = read_graphs(job, itertools.chain(labelled, unlabelled), seeds, reading, first_view)
    with job.stage("bootstrap"):
        learnt, rounds = bootstrap(examples, settings)
    facts = {
        "algorithm": settings.algorithm,
        "rules": len(seeds) + len(learnt.keys),
        "iterations": [report._asdict() for report in rounds],
    }
    manifest = RulesManifest(
        settings=reading.model_dump() | settings.model_dump(),
        inputs=[fingerprint(file, role) for role, role_files in files.items() for file in role_files],
        combination=COMBINATIONS[settings.algorithm],
        labels=examples.labels,
        seeds=seeds,
    )
    write_list(folder, learnt, manifest.changed(**facts))
    return facts


def _label(job: Run, inputs: list[InputFile], folder: Path, output: IO[bytes], options: Options) -> dict[str, Any]:
    is_text = open_list(folder, options.model).examples.input_format == "text"
    min_confidence = options.min_confidence
    examples = read_examples(inputs, options.encoding_of("source"), labelled=False, is_text=is_text)
    lines = (line for _, line in examples)

    def open_labeller(local_folder: Path) -> Callable[[Sequence[str]], tuple[bytes, Counter[str | None]]]:
        return functools.partial(open_list(local_folder, verify=False).written, min_confidence=min_confidence)

    counts = Counter[str | None]()
    for text, batch_counts in apply_model(job, lines, PACE, folder, open_labeller):
        output.write(text)
        counts += batch_counts
    total = counts.total()
    abstentions = counts.pop(None, 0)
    return {"lines": total, "abstentions": abstentions, "labels": dict(counts.most_common())}


def run(job: Run, options: Options) -> Summary:
    inputs = job.inputs(options.input)
    facts: dict[str, Any] = {}
    lines = []
    with job.output(options.output) as path, compression.create(path, options.output) as output:
        if options.seeds or options.labelled:
            with job.output(options.model, RULES.marker) as folder:
                facts = _learn(job, inputs, folder, options)
            lines.append(f"Wrote {options.model}: {facts['rules']:,} rules, which its rules.tsv lists.")
        with job.stage("label"):
            facts |= _label(job, inputs, job.fetch_one(options.model).path, output, options)
    lines.append(f"Labelled {sum(facts['labels'].values()):,} lines, and abstained on {facts['abstentions']:,}.")
    facts = {"model": options.model, "output": options.output, **facts, "seconds": job.seconds}
    return Summary(facts, "\n".join(lines))


if __name__ == "__main__":
    launch(Options, run)
