"""Parse sentences with a grammar."""

import time
from collections import Counter
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from foldwise.cluster.job import Summary, launch
from foldwise.cluster.run import Run
from foldwise.files import compression
from foldwise.files.settings import EncodingSettings
from foldwise.parsing.grammar import open_grammar
from foldwise.parsing.parser import Search
from foldwise.parsing.sentences import read_sentences
from foldwise.parsing.settings import InputFormat, ParseSettings
from foldwise.progress import counted
from foldwise.settings import RunSettings, setting
from foldwise.spreading.models import Pace, apply_model
from foldwise.text.settings import TokenizerSettings

PACE = Pace(batch=20, small=5000, block=2000)


class Options(ParseSettings, TokenizerSettings, EncodingSettings, RunSettings):
    """Parse sentences, one bracketed tree per line out. Small inputs skip Spark, unless --master is given."""

    model: str = setting(..., "the grammar's folder", "DIR")
    input: list[str] = setting(["-"], "the files to parse", "FILE")
    output: str = setting("-", "the file to write", "FILE")
    input_format: InputFormat = setting(
        "text", "a sentence per line, the same as word/TAG, or trees for their words and tags"
    )


def _parses(job: Run, options: Options) -> Iterator[tuple[bytes, Counter[str | None]]]:
    """Yield, batch by batch, the trees and how many sentences fell back for each reason or for none."""
    name, folder = job.fetch_one(options.model)
    settings = options.part(ParseSettings)
    tokenizer = options.tokenizer
    language = options.lang
    open_grammar(folder, name)  # verifies it

    def worker(place: Path) -> Callable[[Any], tuple[bytes, Counter[str | None]]]:
        search = Search(open_grammar(place, verify=False), settings)
        return lambda batch: search.written(batch, tokenizer, language)

    sentences = read_sentences(job.inputs(options.input), options.encoding_of("source"), options.input_format)
    return apply_model(job, sentences, PACE, folder, worker)


def run(job: Run, options: Options) -> Summary:
    started = time.monotonic()
    outcomes = Counter[str | None]()
    with job.output(options.output) as path, compression.create(path, options.output) as output, job.stage("parse"):
        for trees, batch_outcomes in counted(_parses(job, options), "sentences", lambda batch: batch[1].total()):
            output.write(trees)
            outcomes += batch_outcomes
    fallbacks = {reason: count for reason, count in outcomes.items() if reason}
    facts = {"output": options.output, "lines": outcomes.total(), "fallbacks": sum(fallbacks.values())}
    reasons = ", ".join(f"{count:,} {reason}" for reason, count in fallbacks.items()) or "none"
    text = f"Parsed {outcomes.total():,} sentences in {time.monotonic() - started:.1f} s. Fallbacks: {reasons}."
    return Summary(facts | {"fallback_reasons": fallbacks, "seconds": job.seconds}, text)


if __name__ == "__main__":
    launch(Options, run)
