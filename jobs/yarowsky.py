"""Learn a decision list from a few seeds and many unlabelled examples, and label examples with it."""

import functools
import itertools
from collections import Counter
from pathlib import Path
from typing import IO, Any

from foldwise.cluster.job import Summary, launch
from foldwise.cluster.run import Run
from foldwise.cluster.spreading import Pace, apply_model
from foldwise.errors import InputError
from foldwise.files import compression
from foldwise.files.lines import lines_of
from foldwise.files.manifest import fingerprint
from foldwise.files.paths import InputFile
from foldwise.files.settings import EncodingSettings
from foldwise.rules.algorithms import COMBINATIONS
from foldwise.rules.classifier import RULES, RulesManifest, open_list, write_list
from foldwise.rules.examples import TARGET, TEXT_VIEW, read_examples, read_seeds
from foldwise.rules.settings import TWO_VIEWS, ExampleSettings, RuleSettings
from foldwise.settings import RunSettings, setting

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


def _learn(job: Run, given: list[InputFile], folder: Path, options: Options) -> dict[str, Any]:
    from foldwise.rules.reading import read_graphs  # labelling a small input imports no Spark
    from foldwise.rules.stages import bootstrap

    encoding, settings = options.encoding_of("source"), options.part(RuleSettings)
    files = {"seeds": job.inputs(options.seeds), "labelled": job.inputs(options.labelled), "input": given}
    seeds, first = (
        read_seeds(files["seeds"], encoding),
        next(filter(str.strip, lines_of(given + files["labelled"], encoding)), ""),
    )
    kind = options.input_format or ("text" if TARGET.search(first) else "features")
    reading = options.part(ExampleSettings).model_copy(update={"input_format": kind})
    view = (settings.first_view or TEXT_VIEW * (kind == "text")) if settings.algorithm in TWO_VIEWS else []
    if settings.algorithm in TWO_VIEWS and not view:
        raise InputError("co-training needs two views. Give --first-view the prefixes of one view's features.")
    with job.stage("read"):
        both = (
            read_examples(files[role], encoding, role == "labelled", kind == "text") for role in ("labelled", "input")
        )
        examples = read_graphs(job, itertools.chain.from_iterable(both), seeds, reading, view)
    with job.stage("bootstrap"):
        learnt, rounds = bootstrap(examples, settings)
    facts = {
        "algorithm": settings.algorithm,
        "rules": len(seeds) + len(learnt.keys),
        "iterations": [own._asdict() for own in rounds],
    }
    manifest = RulesManifest(
        settings=reading.model_dump() | settings.model_dump(),
        inputs=[fingerprint(file, role) for role, own in files.items() for file in own],
        combination=COMBINATIONS[settings.algorithm],
        labels=examples.labels,
        seeds=seeds,
    )
    write_list(folder, learnt, manifest.changed(**facts))
    return facts


def _label(job: Run, given: list[InputFile], folder: Path, output: IO[bytes], options: Options) -> dict[str, Any]:
    is_text, least = open_list(folder, options.model).examples.input_format == "text", options.min_confidence
    lines = (line for _, line in read_examples(given, options.encoding_of("source"), False, is_text))
    counts = Counter[str | None]()
    for text, found in apply_model(
        job, lines, PACE, folder, lambda own: functools.partial(open_list(own, verify=False).written, least=least)
    ):
        output.write(text)
        counts += found
    return {"lines": counts.total(), "abstentions": counts.pop(None, 0), "labels": dict(counts.most_common())}


def run(job: Run, options: Options) -> Summary:
    given, facts, lines = job.inputs(options.input), dict[str, Any](), []
    with job.output(options.output) as path, compression.create(path, options.output) as output:
        if options.seeds or options.labelled:
            with job.output(options.model, RULES.marker) as folder:
                facts = _learn(job, given, folder, options)
            lines.append(f"Wrote {options.model}: {facts['rules']:,} rules, which its rules.tsv lists.")
        with job.stage("label"):
            facts |= _label(job, given, job.fetch_one(options.model).path, output, options)
    lines.append(f"Labelled {sum(facts['labels'].values()):,} lines, and abstained on {facts['abstentions']:,}.")
    return Summary(
        {"model": options.model, "output": options.output, **facts, "seconds": job.seconds}, "\n".join(lines)
    )


if __name__ == "__main__":
    launch(Options, run)
