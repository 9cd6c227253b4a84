"""Translate text with a model."""

import contextlib
import itertools
import time
from collections.abc import Iterator

from foldwise.arrays.threads import in_threads, usable_cores
from foldwise.cluster.job import Summary, launch
from foldwise.cluster.run import Run
from foldwise.errors import InputError
from foldwise.files import compression
from foldwise.files.lines import batches, lines_of
from foldwise.files.settings import EncodingSettings
from foldwise.progress import counted
from foldwise.settings import RunSettings, setting
from foldwise.translation.decode.decoder import Decoder
from foldwise.translation.decode.output import Request, Written, write_batch
from foldwise.translation.decode.translator import word_batches
from foldwise.translation.model.folder import open_model
from foldwise.translation.model.limits import MAX_POP_LIMIT
from foldwise.translation.versions.store import fetch_model

SMALL_INPUT = 20_000  # lines that this process translates sooner than Spark would
CHUNK = 250  # lines


class Options(EncodingSettings, RunSettings):
    """Translate text with a model, one line out for each line in. Small inputs skip Spark, unless --master is given."""

    model: str = setting(..., "the model's folder, or a store for its current version", "DIR")
    input: list[str] = setting(["-"], "files with one sentence per line", "FILE")
    output: str = setting("-", "the file to write", "FILE")
    nbest: int | None = setting(None, "also list this many distinct translations of each line", ge=1, le=100_000)
    nbest_output: str | None = setting(None, "the file for those lists, in Moses's format", "FILE")
    pop_limit: int | None = setting(None, "hypotheses kept per stack (default: the model's)", ge=1, le=MAX_POP_LIMIT)
    max_table_mb: int = setting(
        4096, "on Spark, cut a larger table down to the input's phrases before shipping it", ge=0
    )


def _translations(job: Run, options: Options) -> Iterator[Written]:
    name, folder = fetch_model(job, options.model)
    model, request = open_model(folder, name), Request(options.nbest, options.pop_limit)
    lines = lines_of(job.inputs(options.input), options.encoding_of("source"))
    start = list(itertools.chain.from_iterable(itertools.islice(batches(lines, SMALL_INPUT), 1)))
    more = list(itertools.islice(lines, 1))
    if not start or not (more or job.asks_for_spark):
        decoder, cut = (
            Decoder(model, pop_limit=options.pop_limit),
            word_batches(start, usable_cores(), options.nbest or 1),
        )
        numbered = zip(itertools.accumulate(map(len, cut), initial=0), cut, strict=False)
        yield from in_threads(lambda batch: write_batch(decoder, request, *batch), numbered)
        return
    # Only now is Spark worth importing.
    from foldwise.translation.decode.filtering import filter_model, table_bytes
    from foldwise.translation.decode.stages import line_blocks, ship, translate_blocks

    blocks = line_blocks(job, batches(itertools.chain(start, more, lines), CHUNK))
    if table_bytes(model) > options.max_table_mb << 20:
        folder = filter_model(job, model, folder, blocks)
    yield from translate_blocks(blocks, ship(job, folder), request)


def run(job: Run, options: Options) -> Summary:
    if (options.nbest is None) != (options.nbest_output is None):
        raise InputError("--nbest and --nbest-output go together. Give both, or neither.")
    started, lines, score = time.monotonic(), 0, 0.0
    with contextlib.ExitStack() as stack, job.stage("translate"):
        files = compression.outputs(job, stack, options.output, options.nbest_output)
        for written in counted(_translations(job, options), "lines", lambda batch: batch.lines):
            for file, text in zip(files, (written.best, written.nbest), strict=True):
                if file:
                    file.write(text)
            lines, score = lines + written.lines, score + written.score
    seconds = time.monotonic() - started
    facts = {"output": options.output, "lines": lines, "mean_score": score / max(lines, 1), "seconds": job.seconds}
    return Summary(facts, f"Translated {lines:,} lines in {seconds:.1f} s.")


if __name__ == "__main__":
    launch(Options, run)
