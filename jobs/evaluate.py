"""Score translations against references."""

from typing import Any, get_args

from foldwise.corpus.lines import lines_of
from foldwise.corpus.settings import EncodingSettings
from foldwise.errors import InputError
from foldwise.metrics.scores import MetricName, Tokenisation, evaluate, metric
from foldwise.runtime.job import Summary, launch
from foldwise.runtime.run import Run
from foldwise.runtime.settings import RunSettings, setting

TITLES = {"bleu": "BLEU", "chrf": "chrF", "ter": "TER", "wer": "WER", "per": "PER"}


class Options(EncodingSettings, RunSettings):
    """Score translations against references, with 95% intervals, and test them against a baseline."""

    hypothesis: str = setting(..., "the translations", "FILE")
    reference: list[str] = setting(..., "one file for each set of reference translations", "FILE", min_length=1)
    baseline: str | None = setting(None, "another system's translations, for a paired bootstrap test", "FILE")
    metrics: list[MetricName] = setting(list(get_args(MetricName)), "the scores to give; TER is the slow one")
    tokenize: Tokenisation = setting("13a", "sacreBLEU's tokenizer, for BLEU, WER and PER")
    lowercase: bool = setting(False, "ignore case, as TER always does")
    samples: int = setting(1000, "bootstrap samples", ge=10)


def _line(name: str, result: dict[str, Any]) -> str:
    low, high = result["interval"]
    line = f"{TITLES[name]:<5}{result['score']:6.2f}  [{low:.2f}, {high:.2f}]"
    if "baseline" in result:
        line += f"  baseline {result['baseline']:.2f}, {result['difference']:+.2f}, p = {result['p_value']:.3f}"
    return f"{line}  {result['signature']}"


def run(job: Run, options: Options) -> Summary:
    hypothesis = list(lines_of(job.inputs([options.hypothesis]), options.encoding_of("source")))
    if not hypothesis:
        raise InputError(f"{options.hypothesis} is empty. Check that it is the right file.")

    def beside(name: str, lines: list[str]) -> list[str]:
        if len(lines) != len(hypothesis):
            raise InputError(
                f"{options.hypothesis} has {len(hypothesis):,} lines but {name} has {len(lines):,}, so they cannot be "
                "compared.\nGive files with one line for each test sentence."
            )
        return lines

    encoding = options.encoding_of("target")
    references = [beside(file.name, list(lines_of([file], encoding))) for file in job.inputs(options.reference)]
    baseline = None
    if options.baseline:
        baseline = beside(
            options.baseline, list(lines_of(job.inputs([options.baseline]), options.encoding_of("source")))
        )
    results: dict[str, Any] = {}
    for name in options.metrics:
        scorer = metric(name, references, options.tokenize, options.lowercase)
        results[name] = evaluate(scorer, hypothesis, baseline, options.samples, options.seed)
    text = "\n".join(_line(name, result) for name, result in results.items())
    return Summary({"lines": len(hypothesis), "references": len(references), **results}, text, is_result=True)


if __name__ == "__main__":
    launch(Options, run)
