"""Select the lines of a corpus that cover a reference text."""

import contextlib
from collections.abc import Iterable, Iterator, Sequence
from typing import IO, Self

import numpy as np
from pydantic import model_validator

from foldwise.arrays.flat import Array, BoolArray
from foldwise.cluster.batches import block_count
from foldwise.cluster.blocks import Blocks
from foldwise.cluster.job import Summary, launch
from foldwise.cluster.run import Run
from foldwise.corpus.monolingual import MonolingualText, chosen_lines, per_line, spool_lines, token_blocks, tokenise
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


def _paired_side(
    source: Sequence[InputFile], target: Sequence[InputFile], side: int, options: Options
) -> Iterator[str]:
    """Read the source (side 0) or the target (side 1), and check that they pair up."""
    for source_files, target_files in file_groups(source, target):
        for batch in paired_lines(source_files, target_files, options):
            yield from batch[side]


def _lines(source: Sequence[InputFile], target: Sequence[InputFile], side: int, options: Options) -> Iterable[str]:
    """Read one side of the input, which is the source if there is no target."""
    if not target:
        return lines_of(source, options.encoding_of("source"))
    return _paired_side(source, target, side, options)


def _column(lines: Iterable[str], column: int, file_name: str) -> Iterator[str]:
    for number, line in enumerate(lines, 1):
        cells = line.split("\t")
        if not line.strip():
            yield ""
        elif len(cells) < column:
            raise InputError(
                f"{file_name}, line {number:,}: there is no column {column}, only {len(cells)}.\n"
                "Columns are separated by tabs: correct the line, or --column."
            )
        else:
            yield cells[column - 1]


def _scored_text(source: list[InputFile], target: list[InputFile], options: Options) -> Iterator[str]:
    """Read the part of each source line that is scored."""
    groups = file_groups(source, target) if target else [([file], []) for file in source]
    for source_files, target_files in groups:
        lines = _lines(source_files, target_files, 0, options)
        if options.column is None:
            yield from lines
        else:
            yield from _column(lines, options.column, source_files[0].name)


def _choose(text: MonolingualText, counted: Blocks[Counted], scores: Array, options: Options) -> BoolArray:
    eligible = np.ones(len(scores), np.bool_) if options.threshold is None else scores > options.threshold
    if options.deduplicate:
        eligible = text.first_occurrences(eligible)
    budget = Budget.of(options.top, options.words)
    weights = by_kind(options.ngram_weights)
    if options.decay is None:
        return as_mask(best_within(scores, text.sizes, eligible, budget), len(scores))

    def value(block: Counted) -> Array:
        return np.where(block.there > 0, weights[kinds(block.keys)], 0.0)

    rows = text.blocks.map(lambda lines: lines.rows)
    taken = take_with_decay(counted, rows, value, text.sizes, eligible, options.decay, budget)
    return as_mask(taken.rows, len(scores))


def _write(output: IO[bytes], lines: Iterable[str]) -> None:
    for batch in batches(iter(lines), BATCH):
        output.write(("\n".join(batch) + "\n").encode())


def run(job: Run, options: Options) -> Summary:
    source = job.inputs(options.input)
    target = job.inputs(options.target)
    against = job.inputs(options.against)
    cleaning = CleaningSettings(tokenizer=options.tokenizer, source_lang=options.lang)
    weights = options.ngram_weights
    with contextlib.ExitStack() as stack:
        source_output, target_output, scores_output = compression.outputs(
            job, stack, options.output, options.target_output, options.scores
        )
        with job.stage("read"):
            reference = spool_lines(job, lines_of(against, options.encoding_of("source")), against)
            records = spool_lines(job, _scored_text(source, target, options), source)
            broadcast = reference.extent.size <= options.max_broadcast_mb << 20
            joined_bytes = 0 if broadcast else reference.extent.size
            count = block_count(job, records.extent.size + joined_bytes)
            text = tokenise(records, count, cleaning, options.lowercase)
        with job.stage("score"):
            reference_count = block_count(job, reference.extent.size) if broadcast else count
            reference_blocks = token_blocks(reference, reference_count, cleaning, options.lowercase)
            counted = count_ngrams(text.blocks, reference_blocks, len(weights), broadcast)
            scored = counted.map(lambda block, lines: (lines.rows, coverage(block, weights)), text.blocks)
            scores = per_line(scored, len(text.sizes), 0)
        with job.stage("select"):
            chosen = _choose(text, counted, scores, options)
        with job.stage("write"):
            for side, output in enumerate([source_output, target_output]):
                if output:
                    _write(output, chosen_lines(_lines(source, target, side, options), chosen))
            if scores_output:
                _write(scores_output, map("{:.12g}".format, scores.data))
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
