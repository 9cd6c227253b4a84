"""Choose the sentences that people should translate next."""

from collections.abc import Iterator
from typing import Any, Literal

import numpy as np

from foldwise.arrays.flat import BoolArray, Int64Array
from foldwise.cluster.job import Summary, launch
from foldwise.cluster.run import Run
from foldwise.corpus.monolingual import chosen_lines, spool_lines, tokenise
from foldwise.errors import InputError
from foldwise.files import compression
from foldwise.files.lines import lines_of
from foldwise.files.parallel import names
from foldwise.files.settings import EncodingSettings
from foldwise.formats import reading as corpora
from foldwise.formats.common.records import Batch, ReadingState
from foldwise.formats.common.registry import FORMATS, by_suffix, formats_that
from foldwise.formats.common.settings import FormatSettings
from foldwise.formats.tables.workbook import LONGEST_CELL
from foldwise.progress import log
from foldwise.selection.budget import as_mask
from foldwise.selection.picking import check_picking, check_sample, climbed_combination, pick
from foldwise.selection.settings import PickSettings, StrategyName
from foldwise.selftraining.languages import Language, dev_sets, per_model, read_sample, read_texts, usable_in_all
from foldwise.selftraining.pools import TextPool, cleaning_of
from foldwise.settings import RunSettings, setting
from foldwise.storage.paths import InputFile
from foldwise.translation.model.data import already_translated, has_data
from foldwise.translation.model.model import TextRules
from foldwise.translation.versions.store import fetch_system


class Options(PickSettings, EncodingSettings, RunSettings):
    """Choose the sentences whose translations would teach a model most, and write them for translators. `train` and
    `retrain` read the filled-in file as --corpus, and a model that was trained on a sentence never picks it."""

    model: list[str] = setting(..., "the model or store; or one for each source language", "DIR", min_length=1)
    pool: list[str] = setting(
        ..., "untranslated sentences, one per line; or one file for each model", "FILE", min_length=1
    )
    output: str = setting("-", "the batch to write: .tsv, .xlsx or .xlf", "FILE")
    output_format: Literal["tsv", "xlsx", "xliff"] | None = setting(
        None, "its format (default: by the file's name, or else tsv)"
    )
    overwrite: bool = setting(False, "replace an output file even if it holds translations")
    strategy: StrategyName = setting("decay", "how to choose")
    against: list[str] = setting(
        [],
        "a sample of the text that the model is to translate, if that is not the pool; or one for each model",
        "FILE",
    )
    exclude: list[str] = setting([], "earlier batches that the model has not been trained on yet", "FILE")
    round: int = setting(1, "the number of this batch, for `random`, `has` and --protocol alternate", ge=1)
    dev_source: list[str] = setting([], "for `combined` and the consensus (default: the model's dev set)", "FILE")
    dev_target: list[str] = setting([], "their translations", "FILE")


def _batch_pairs(job: Run, locations: list[str], rules: TextRules) -> Iterator[tuple[str, str]]:
    """Read the sources and targets of earlier batches."""
    reading = ReadingState(FormatSettings(), rules.source_lang, rules.target_lang, None)
    for location in locations:
        for file in corpora.corpus_files(job, location, reading.settings):
            for columns in corpora.read(file, reading):
                yield from zip(map(str, columns["source"]), map(str, columns["target"]), strict=True)


def _check_output(job: Run, options: Options) -> None:
    """Refuse to replace translations: a batch is filled in where it lies, and the command may well be run again."""
    is_stream = options.output == "-" or options.output.startswith("/dev/")
    if options.overwrite or is_stream or not job.exists(options.output):
        return
    try:
        translated = sum(bool(target.strip()) for _, target in _batch_pairs(job, [options.output], TextRules()))
    except InputError:  # it is no batch
        return
    if translated:
        raise InputError(
            f"{options.output} holds {translated:,} translations. Choose another name, or give --overwrite."
        )


def _wanted(job: Run, languages: list[Language], sample: int, options: Options) -> tuple[BoolArray, dict[str, int]]:
    """Mark the lines that may be picked, and count the others by the reason why they may not."""
    system, text, _ = languages[0]
    wanted = np.arange(len(text.keys)) < len(text.keys) - sample
    reasons = {"blank": text.sizes == 0, "too long": ~usable_in_all(languages)}
    if has_data(system):
        reasons["already translated"] = already_translated(system, text.keys)
    else:
        log.warning(f"{system.name} does not hold its training pairs, so only --exclude keeps them from being picked.")
    if options.exclude:
        records = spool_lines(job, (source for source, _ in _batch_pairs(job, options.exclude, system.model.text)))
        if records.extent.pairs:
            excluded = tokenise(records, text.blocks.count, cleaning_of(system))
            reasons["excluded"] = np.isin(text.keys, excluded.keys)
    skipped = {}
    for reason, lines in reasons.items():
        skipped[reason] = int((wanted & lines).sum())
        wanted = wanted & ~lines
    skipped["repeated"] = int(wanted.sum() - text.first_occurrences(wanted).sum())
    return wanted, {reason: count for reason, count in skipped.items() if count}


def _numbered_sentences(
    files: list[InputFile], encoding: str | None, rows: Int64Array, size: int, output_format: str
) -> list[tuple[int, str]]:
    """Read the picked rows of a text of `size` lines again, and return each with its line number, best first."""
    lines = chosen_lines(lines_of(files, encoding), as_mask(rows, size))
    line_of_row = dict(zip(sorted(rows.tolist()), lines, strict=True))
    for row, line in line_of_row.items():
        if output_format == "xlsx" and len(line) > LONGEST_CELL:
            raise InputError(f"{names(files)}, line {row + 1:,}: this is too long for a cell. Write TSV or XLIFF.")
    return [(row + 1, line_of_row[row]) for row in rows.tolist()]


def _output_format(options: Options) -> str:
    named = by_suffix(options.output, [format for format in formats_that("read") if not format.proof])
    name = options.output_format or (named.name if named else "tsv")
    if "write_batch" not in FORMATS[name].abilities:
        raise InputError(f"a batch cannot be written as {name}. End the name of --output in .tsv, .xlsx or .xlf.")
    return name


def run(job: Run, options: Options) -> Summary:
    settings = options.part(PickSettings)
    check_picking(settings, len(options.model))
    if options.against:
        check_sample([options.strategy], settings)
    output_format = _output_format(options)
    _check_output(job, options)
    if not options.overwrite:
        for location in options.exclude:
            job.protect(corpora.corpus_files(job, location, FormatSettings()))
    systems = [fetch_system(job, location) for location in options.model]
    encoding = options.encoding_of("source")
    files = [job.inputs(locations) for locations in per_model(options.pool, len(systems), "--pool")]
    sample_locations = per_model(options.against, len(systems), "--against")
    samples = [read_sample(job, locations, encoding) for locations in sample_locations]
    sample_size = len(samples[0])
    dev = dev_sets(job, systems, options.dev_source, options.dev_target, options)
    with job.output(options.output) as path, compression.create(path, options.output) as output:
        with job.stage("read"):
            texts = read_texts(job, systems, files, encoding, samples)
            languages = list(map(Language, systems, texts, dev))
            wanted, skipped = _wanted(job, languages, sample_size, options)
            pool_size = len(wanted) - sample_size
            reasons = "".join(f"; {count:,} {reason}" for reason, count in skipped.items())
            log.info(f"  read {pool_size:,} lines{reasons}")
        if options.strategy == "combined" and not settings.combination:
            with job.stage("climb"):
                weights = climbed_combination(job, languages[0], settings)
                settings = settings.model_copy(update={"combination": weights})
        with job.stage("pick"):
            wanted[pool_size:] = usable_in_all(languages)[pool_size:]  # the sample is counted, though not picked
            pools = [
                TextPool(job, language.system, language.text, wanted, settings.pop_limit) for language in languages
            ]
            rows = pick(languages, pools, options.strategy, settings, options.round, sample_size)
        sentences = _numbered_sentences(files[0], encoding, rows, len(wanted), output_format)
        rules = systems[0].model.text
        FORMATS[output_format].function("write_batch")(
            output, Batch(sentences, names(files[0]), rules.source_lang, rules.target_lang)
        )
    facts: dict[str, Any] = {
        "output": options.output,
        "strategy": options.strategy,
        "sentences": len(rows),
        "words": int(languages[0].text.sizes[rows].sum()),
        "lines_read": pool_size,
        "skipped": skipped,
    }
    if options.strategy == "combined":
        facts["combination"] = settings.combination
    facts["seconds"] = job.seconds
    return Summary(facts, "Wrote {sentences:,} sentences of {words:,} tokens to {output}, best first.".format(**facts))


if __name__ == "__main__":
    launch(Options, run)
