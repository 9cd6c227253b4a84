"""Select the lines of a corpus that cover a reference text."""

import contextlib
from collections.abc import Iterable, Iterator
from typing import IO, Self

import numpy as np
from pydantic import model_validator

from foldwise.arrays.flat import Array, BoolArray
from foldwise.cluster.batches import block_count
from foldwise.cluster.blocks import Blocks
from foldwise.cluster.job import Summary, launch
from foldwise.cluster.run import Run
from foldwise.corpus.monolingual import Text, chosen_lines, per_line, spool_lines, token_blocks, tokenise
from foldwise.corpus.settings import CleaningSettings
from foldwise.errors import InputError
from foldwise.files import compression
from foldwise.files.lines import batches, lines_of
from foldwise.files.parallel import BATCH, file_groups, paired_lines
from foldwise.files.paths import InputFile
from foldwise.files.settings import EncodingSettings
from foldwise.selection.budget import Budget, as_mask, best_within
from foldwise.selection.settings import Weight
from foldwise.selection.stages import count_ngrams, take_with_decay
from foldwise.selection.units import Counted, kinds
from foldwise.selection.utility import by_kind, coverage
from foldwise.settings import RunSettings, setting
from foldwise.text.settings import TokenizerSettings
from foldwise.translation.lm.settings import MAX_ORDER


class Options(TokenizerSettings, EncodingSettings, RunSettings):
    """Score each line by the share of its n-grams that a reference text has, and keep the best, unchanged and in their
    order. To select training data, give --words and --decay 0.5."""

    input: list[str] = setting(..., "files with one sentence per line", "FILE", min_length=1)
    against: list[str] = setting(..., "the reference text, such as what is to be translated", "FILE", min_length=1)
    output: str = setting("-", "the file for the lines kept", "FILE")
    scores: str | None = setting(None, "a file for the coverage of each input line", "FILE")
    target: list[str] = setting([], "the input's translations, line by line", "FILE")
    target_output: str | None = setting(None, "the file for the translations of the lines kept", "FILE")
    column: int | None = setting(None, "score only this tab-separated column of the input, from 1", ge=1)
    top: int | None = setting(None, "keep at most this many lines", ge=0)
    words: int | None = setting(None, "keep at most this many tokens", ge=0)
    threshold: float | None = setting(None, "keep only lines that score more than this", allow_inf_nan=False)
    deduplicate: bool = setting(False, "of lines with the same scored tokens, keep at most the first")
    decay: float | None = setting(
        None, "rank by feature decay: each line kept multiplies the worth of its n-grams by this", ge=0, le=1
    )
    ngram_weights: list[Weight] = setting(
        [0.25] * 4, "the weight of each n-gram order, from 1", "X", min_length=1, max_length=MAX_ORDER
    )
    lowercase: bool = setting(False, "ignore case")
    max_broadcast_mb: int = setting(16, "a larger reference text is joined with the input, not broadcast", ge=0)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.top is None and self.words is None and self.threshold is None:
            raise ValueError("nothing says how much to keep. Give --top, --words or --threshold.")
        if self.decay is not None and self.top is None and self.words is None:
            raise ValueError("--decay only changes the ranking, so it needs --top or --words.")
        if bool(self.target) != bool(self.target_output):
            raise ValueError("--target and --target-output go together. Give both, or neither.")
        return self


def _scored_text(source: list[InputFile], target: list[InputFile], options: Options) -> Iterator[str]:
    for one, other in file_groups(source, target) if target else [([file], []) for file in source]:
        pairs = (line for batch, _ in paired_lines(one, other, options) for line in batch)
        lines = pairs if other else lines_of(one, options.encoding_of("source"))
        if options.column is None:
            yield from lines
            continue
        for number, line in enumerate(lines, 1):
            cells = line.split("\t")
            if len(cells) < options.column and line.strip():
                raise InputError(
                    f"{one[0].name}, line {number:,}: there is no column {options.column}, only {len(cells)}.\n"
                    "Columns are separated by tabs: correct the line, or --column."
                )
            yield cells[options.column - 1] if line.strip() else ""


def _side(source: list[InputFile], target: list[InputFile], side: int, options: Options) -> Iterable[str]:
    if not target:
        return lines_of(source, options.encoding_of("source"))
    groups = file_groups(source, target)
    return (line for files in groups for batch in paired_lines(*files, options) for line in batch[side])


def _choose(text: Text, counted: Blocks[Counted], scores: Array, options: Options) -> BoolArray:
    eligible = np.ones(len(scores), np.bool_) if options.threshold is None else scores > options.threshold
    eligible = text.first_occurrences(eligible) if options.deduplicate else eligible
    budget, weights = Budget.of(options.top, options.words), by_kind(options.ngram_weights)
    if options.decay is None:
        return as_mask(best_within(scores, text.sizes, eligible, budget), len(scores))

    def value(own: Counted) -> Array:
        return weights[kinds(own.keys)] * (own.there > 0)

    rows = text.blocks.map(lambda own: own.rows)
    return as_mask(take_with_decay(counted, rows, value, text.sizes, eligible, options.decay, budget).rows, len(scores))


def _write(output: IO[bytes], lines: Iterable[str]) -> None:
    for batch in batches(iter(lines), BATCH):
        output.write(("\n".join(batch) + "\n").encode())


def run(job: Run, options: Options) -> Summary:
    source, target, against = (job.inputs(files) for files in (options.input, options.target, options.against))
    cleaning, weights = CleaningSettings(tokenizer=options.tokenizer, source_lang=options.lang), options.ngram_weights
    with contextlib.ExitStack() as stack:
        selected, partners, listed = compression.outputs(
            job, stack, options.output, options.target_output, options.scores
        )
        with job.stage("read"):
            reference = spool_lines(job, lines_of(against, options.encoding_of("source")), against)
            records = spool_lines(job, _scored_text(source, target, options), source)
            broadcast = reference.extent.size <= options.max_broadcast_mb << 20
            count = block_count(job, records.extent.size + (0 if broadcast else reference.extent.size))
            text = tokenise(records, count, cleaning, options.lowercase)
        with job.stage("score"):
            others = token_blocks(
                reference, block_count(job, reference.extent.size) if broadcast else count, cleaning, options.lowercase
            )
            counted = count_ngrams(text.blocks, others, len(weights), broadcast)
            found = counted.map(lambda own, lines: (lines.rows, coverage(own, weights)), text.blocks)
            scores = per_line(found, len(text.sizes), 0)
        with job.stage("select"):
            chosen = _choose(text, counted, scores, options)
        with job.stage("write"):
            for side, output in enumerate([selected, partners]):
                if output:
                    _write(output, chosen_lines(_side(source, target, side, options), chosen))
            if listed:
                _write(listed, map("{:.12g}".format, scores.data))
    facts = {
        "output": options.output,
        "lines_read": len(chosen),
        "lines_kept": int(chosen.sum()),
        "words_kept": int(text.sizes[chosen].sum()),
        "seconds": job.seconds,
    }
    return Summary(facts, "Kept {lines_kept:,} of {lines_read:,} lines, with {words_kept:,} tokens.".format(**facts))


if __name__ == "__main__":
    launch(Options, run)
