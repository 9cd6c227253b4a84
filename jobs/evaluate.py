"""Score translations or parses against references."""

import re
from typing import Any, Literal, cast, get_args

import numpy as np

from foldwise.arrays.flat import Array
from foldwise.cluster.job import Summary, launch
from foldwise.cluster.run import Run
from foldwise.errors import InputError
from foldwise.files.lines import lines_of
from foldwise.files.parallel import names
from foldwise.files.settings import EncodingSettings
from foldwise.metrics.scores import Metric, MetricName, Tokenisation, evaluate, metric
from foldwise.parsing.trees.brackets import SCORES, SIGNATURE, bracket_statistics, first_difference
from foldwise.parsing.trees.treebank import entries, read_trees
from foldwise.settings import RunSettings, setting
from foldwise.storage.paths import InputFile
from foldwise.text.checks import breaks_placeholders, breaks_tags

TITLES = {
    "bleu": "BLEU",
    "chrf": "chrF",
    "ter": "TER",
    "wer": "WER",
    "per": "PER",
    "precision": "Precision",
    "recall": "Recall",
    "f1": "F1",
    "exact_match": "Exact",
}
CHECKS = {"tags": breaks_tags, "placeholders": breaks_placeholders}
TREE = re.compile(r"\s*(\(\s*\(|\([A-Z][^\s()]*\s*(\(|$)|\($)")  # how a file of trees begins


class Options(EncodingSettings, RunSettings):
    """Score translations or parses against references, with 95% intervals, and test them against a baseline."""

    hypothesis: str = setting(..., "the translations or trees", "FILE")
    reference: list[str] = setting(
        ..., "one file for each set of reference translations, or the gold trees", "FILE", min_length=1
    )
    baseline: str | None = setting(None, "another system's output, for a paired bootstrap test", "FILE")
    source: str | None = setting(
        None, "what was translated, to count the lines with broken tags or placeholders", "FILE"
    )
    metrics: list[Literal[MetricName, "brackets"]] | None = setting(
        None, "the scores to give; TER is the slow one (default: brackets for trees, and else all the others)"
    )
    tokenize: Tokenisation = setting("13a", "sacreBLEU's tokenizer, for BLEU, WER and PER")
    lowercase: bool = setting(False, "ignore case, as TER always does")
    samples: int = setting(1000, "bootstrap samples", ge=10)


def _line(name: str, result: dict[str, Any]) -> str:
    low, high = result["interval"]
    width = 10 if name in SCORES else 5
    line = f"{TITLES[name]:<{width}}{result['score']:6.2f}  [{low:.2f}, {high:.2f}]"
    if "baseline" in result:
        line += f"  baseline {result['baseline']:.2f}, {result['difference']:+.2f}, p = {result['p_value']:.3f}"
    return f"{line}  {result['signature']}"


def _broken_line(name: str, result: dict[str, Any]) -> str:
    line = f"Lines with broken {name}: {result['count']:,}"
    if result["count"]:
        line += f" (first on line {', '.join(map(str, result['first_lines']))})"
    return line


def _of_trees(
    hypothesis_files: list[InputFile], gold: list[InputFile], baseline_files: list[InputFile], options: Options
) -> dict[str, Any]:
    gold_entries = list(entries(gold, options.encoding_of("target")))
    reference = read_trees(gold_entries)

    def statistics(files: list[InputFile]) -> Array:
        parsed_entries = list(entries(files, options.encoding_of("source")))
        trees = read_trees(parsed_entries)
        if not len(trees.entry) or len(trees.entry) != len(reference.entry):
            raise InputError(
                f"{names(files)} has {len(trees.entry):,} trees but {names(gold)} has {len(reference.entry):,}, "
                "so they cannot be compared.\nGive files with one tree for each test sentence."
            )
        tree = first_difference(trees, reference)
        if tree is not None:
            entry = parsed_entries[trees.entry[tree]]
            gold_entry = gold_entries[reference.entry[tree]]
            raise InputError(
                f"{entry.file}, line {entry.line:,}: this tree does not have the words of "
                f"{gold_entry.file}, line {gold_entry.line:,}.\n"
                "Parse the reference's own words, as `parse --input-format trees` does."
            )
        return bracket_statistics(trees, reference)

    rows = statistics(hypothesis_files)
    baseline = statistics(baseline_files) if baseline_files else None
    results: dict[str, Any] = {"lines": len(rows), "references": 1}
    for name, score in SCORES.items():
        scorer = Metric(np.asarray, score, SIGNATURE)
        results[name] = evaluate(scorer, rows, baseline, options.samples, options.seed)
    return results


def _of_text(
    hypothesis_files: list[InputFile],
    gold: list[InputFile],
    baseline_files: list[InputFile],
    source_files: list[InputFile],
    options: Options,
) -> dict[str, Any]:
    source_encoding = options.encoding_of("source")
    hypothesis = list(lines_of(hypothesis_files, source_encoding))
    if not hypothesis:
        raise InputError(f"{options.hypothesis} is empty. Check that it is the right file.")

    def parallel_lines(name: str, files: list[InputFile], encoding: str | None) -> list[str]:
        """Read files that must have a line for each line of the hypothesis."""
        lines = list(lines_of(files, encoding))
        if len(lines) != len(hypothesis):
            raise InputError(
                f"{options.hypothesis} has {len(hypothesis):,} lines but {name} has {len(lines):,}, so they cannot be "
                "compared.\nGive files with one line for each test sentence."
            )
        return lines

    references = [parallel_lines(file.name, [file], options.encoding_of("target")) for file in gold]
    baseline = parallel_lines(names(baseline_files), baseline_files, source_encoding) if baseline_files else None
    results: dict[str, Any] = {"lines": len(hypothesis), "references": len(references)}
    for name in options.metrics or get_args(MetricName):
        scorer = metric(cast(MetricName, name), references, options.tokenize, options.lowercase)
        results[name] = evaluate(scorer, hypothesis, baseline, options.samples, options.seed)
    if source_files:
        sources = parallel_lines(names(source_files), source_files, source_encoding)
        pairs = list(zip(sources, hypothesis, strict=True))
        for name, breaks in CHECKS.items():
            broken = [number for number, pair in enumerate(pairs, 1) if breaks(*pair)]
            results[f"broken_{name}"] = {"count": len(broken), "first_lines": broken[:10]}
    return results


def run(job: Run, options: Options) -> Summary:
    hypothesis_files = job.inputs([options.hypothesis])
    gold = job.inputs(options.reference)
    baseline_files = job.inputs([options.baseline] if options.baseline else [])
    first_line = next(filter(str.strip, lines_of(gold[:1], options.encoding_of("target"))), "")
    of_trees = "brackets" in options.metrics if options.metrics else bool(TREE.match(first_line))
    if of_trees and len(options.metrics or []) > 1:
        raise InputError("--metrics brackets is for trees, and the others for text. Give one kind.")
    if of_trees and options.source:
        raise InputError("--source is for translations, not trees. Leave it out.")
    source_files = job.inputs([options.source] if options.source else [])
    if of_trees:
        results = _of_trees(hypothesis_files, gold, baseline_files, options)
    else:
        results = _of_text(hypothesis_files, gold, baseline_files, source_files, options)
    lines = [_line(name, result) for name, result in results.items() if name in TITLES]
    if source_files:
        lines += [_broken_line(name, results[f"broken_{name}"]) for name in CHECKS]
    return Summary(results, "\n".join(lines), is_result=True)


if __name__ == "__main__":
    launch(Options, run)
