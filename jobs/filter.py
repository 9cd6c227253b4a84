"""Select the lines of a corpus that cover a reference text."""

import contextlib
import functools
from pathlib import Path
from typing import Self

import numpy as np
from pydantic import PositiveInt, model_validator

from foldwise.arrays.flat import Array, BoolArray
from foldwise.cluster.batches import block_count
from foldwise.cluster.blocks import Blocks
from foldwise.cluster.checkpoints import NO_CHECKPOINTS
from foldwise.cluster.job import Summary, launch
from foldwise.cluster.run import Run
from foldwise.corpus.monolingual import MonolingualText, per_line, token_blocks, tokenise
from foldwise.corpus.settings import CleaningSettings
from foldwise.files import compression
from foldwise.files.settings import EncodingSettings
from foldwise.selection.budget import Budget, as_mask, best_within
from foldwise.selection.lines import write_lines
from foldwise.selection.settings import Weight
from foldwise.selection.sources import ReadInTasks, ReadOnDriver, Side, open_input
from foldwise.selection.stages import count_ngrams, take_with_decay
from foldwise.selection.units import Counted, kinds
from foldwise.selection.utility import by_kind, coverage
from foldwise.settings import RunSettings, setting
from foldwise.spreading.parts import LazyParts
from foldwise.text.settings import TokenizerSettings
from foldwise.translation.lm.settings import MAX_ORDER

SELECTION = "selection.npz"


class Options(TokenizerSettings, EncodingSettings, RunSettings):
    """Score each line by the share of its n-grams that a reference text has, and keep the best, unchanged and in their
    order. To select training data, give --words and --decay 0.5."""

    input: list[str] = setting(..., "files with one sentence per line, JSON Lines or Parquet", "FILE", min_length=1)
    against: list[str] = setting(..., "the reference text, such as what is to be translated", "FILE", min_length=1)
    output: str = setting("-", "the file for the lines kept", "FILE")
    scores: str | None = setting(None, "a file for the coverage of each input line", "FILE")
    target: list[str] = setting([], "the input's translations, line by line", "FILE")
    target_output: str | None = setting(None, "the file for the translations of the lines kept", "FILE")
    column: PositiveInt | str | None = setting(
        None,
        "score only this column: from 1 among tab-separated ones, or by name in JSON Lines or Parquet",
        "C",
        union_mode="left_to_right",
    )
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
        if isinstance(self.column, str) and self.column.lstrip("-").isdecimal():
            raise ValueError(f"--column cannot be {self.column}: columns are counted from 1.")
        if bool(self.target) != bool(self.target_output):
            raise ValueError("--target and --target-output go together. Give both, or neither.")
        return self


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


def _select(
    job: Run, options: Options, lines: ReadOnDriver | ReadInTasks, against: ReadOnDriver | ReadInTasks, folder: Path
) -> int:
    """Write which lines are chosen, and their scores if those are wanted. Return the number of tokens chosen."""
    cleaning = CleaningSettings(tokenizer=options.tokenizer, source_lang=options.lang)
    weights = options.ngram_weights
    with job.stage("read"):
        reference = against.records(job)
        records = lines.records(job)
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
    np.savez_compressed(folder / SELECTION, chosen=chosen, scores=scores if options.scores else [])
    return int(text.sizes[chosen].sum())


def run(job: Run, options: Options) -> Summary:
    with contextlib.ExitStack() as stack:
        work = LazyParts(job, stack, options.output)
        lines = open_input(job, options.input, options.target, options.column, options, work.open)
        against = open_input(job, options.against, [], None, options)
        outputs: dict[Side, str | None] = {"source": options.output, "target": options.target_output}
        paths = {side: stack.enter_context(job.output(output)) for side, output in outputs.items() if output}
        (scores_output,) = compression.outputs(job, stack, options.scores)
        checkpoints = NO_CHECKPOINTS
        if work.parts:
            settings = options.model_dump(exclude={"master", "work_dir"})
            checkpoints = work.parts.checkpoints.given(settings, lines.fingerprint(), against.fingerprint())
        folder = job.scratch()
        words = checkpoints.files("selection", folder, functools.partial(_select, job, options, lines, against), int)
        with job.stage("write", watched=False), np.load(folder / SELECTION) as selection:
            chosen = selection["chosen"]
            for side, path in paths.items():
                lines.write(side, chosen, path, str(outputs[side]), work.parts)
            if scores_output:
                write_lines(scores_output, map("{:.12g}".format, selection["scores"].data))
    facts = {
        "output": options.output,
        "lines_read": len(chosen),
        "lines_kept": int(chosen.sum()),
        "words_kept": words,
        "seconds": job.seconds,
    }
    return Summary(facts, "Kept {lines_kept:,} of {lines_read:,} lines, with {words_kept:,} tokens.".format(**facts))


if __name__ == "__main__":
    launch(Options, run)
