"""Translate text, documents, an app's strings or a table's column with a model."""

import contextlib
import itertools
import json
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from foldwise.arrays.threads import in_threads, usable_cores
from foldwise.cluster.job import Summary, launch
from foldwise.cluster.run import Run
from foldwise.documents.filling import fill
from foldwise.documents.planning import TranslationPlan, content_of, plan_for
from foldwise.documents.trees import MARKER, find_files
from foldwise.errors import InputError
from foldwise.files import compression
from foldwise.files.lines import batches
from foldwise.files.manifest import checksum, read_manifest
from foldwise.files.references import references_in
from foldwise.formats.common.settings import DocumentSettings
from foldwise.progress import counted
from foldwise.settings import RunSettings, setting
from foldwise.spreading.inputs import ListedInputs
from foldwise.storage.paths import is_stream, local_path
from foldwise.text.segments import Segment
from foldwise.translation.memory.aids import open_aids, write_aids
from foldwise.translation.model.folder import open_model
from foldwise.translation.model.limits import MAX_POP_LIMIT
from foldwise.translation.model.manifest import MODEL, ModelManifest
from foldwise.translation.model.model import Model, TextRules
from foldwise.translation.segments.engine import Engine, Kind
from foldwise.translation.segments.output import Request, Written, write_batch
from foldwise.translation.segments.translator import word_batches
from foldwise.translation.versions.store import fetch_model

if TYPE_CHECKING:
    from foldwise.translation.segments.stages import LineBlocks, ShippedModel

SMALL_INPUT = 20_000  # lines that this process translates sooner than Spark would
CHUNK = 250  # lines that go to Spark as one batch
ORIGINS = {
    "memory": "from the memory",
    "near match": "after a near match",
    "model": "by the model alone",
    "untranslated": "left untranslated",
}


class Options(DocumentSettings, RunSettings):
    """Translate lines of text, documents, catalogs, an app's strings or a table's column. Small inputs skip Spark."""

    model: str = setting(..., "the model's folder, or a store for its current version", "DIR")
    input: list[str] = setting(["-"], "files or folders to translate", "FILE")
    output: str = setting("-", "the file or folder to write", "FILE")
    glossary: list[str] = setting([], "terms to use, in any corpus format or in TBX", "FILE")
    memory: list[str] = setting(
        [], "translations to look up before the model's own: a corpus, or two files of an app's strings", "FILE"
    )
    nbest: int | None = setting(None, "also list this many distinct translations of each line", ge=1, le=100_000)
    nbest_output: str | None = setting(None, "the file for those lists, in Moses's format", "FILE")
    pop_limit: int | None = setting(None, "hypotheses kept per stack (default: the model's)", ge=1, le=MAX_POP_LIMIT)
    max_table_mb: int = setting(
        4096,
        "on Spark, if the table and the language model of words are larger, cut them down to the input first",
        ge=0,
    )


class LoadedModel(NamedTuple):
    model: Model | None  # none if it lies on shared storage, and only tasks will open it
    manifest: ModelManifest
    folder: Path
    aids: Path | None  # the folder of the run's glossary and memory

    def fingerprint(self) -> str:
        """Return a text that changes with anything that a translation depends on."""
        aids = sorted(path for path in self.aids.rglob("*") if path.is_file()) if self.aids else []
        return json.dumps([self.manifest.as_json(), list(map(checksum, aids))], sort_keys=True)


def _translate_here(engine: Engine, request: Request, texts: list[str], nbest: int | None) -> Iterator[Written]:
    """Translate in this process, on all its cores."""
    text_batches = word_batches(texts, usable_cores(), nbest or 1)
    first_lines = itertools.accumulate(map(len, text_batches), initial=0)

    def translate_batch(numbered: tuple[int, Sequence[str]]) -> Written:
        first_line, batch = numbered
        return write_batch(engine, request, first_line, batch)

    return in_threads(translate_batch, zip(first_lines, text_batches, strict=False))


def _shipped(
    job: Run, options: Options, loaded: LoadedModel, input_blocks: Callable[[], "LineBlocks"], kind: Kind
) -> "ShippedModel":
    from foldwise.translation.segments.filtering import filter_model, searched_bytes
    from foldwise.translation.segments.stages import ship

    folder = loaded.folder
    if searched_bytes(loaded.manifest) > options.max_table_mb << 20:
        folder = filter_model(job, loaded.manifest, folder, input_blocks(), loaded.aids, kind)
    return ship(job, folder, aids=loaded.aids)


def _translations(
    job: Run, options: Options, loaded: LoadedModel, texts: Iterator[str], kind: Kind
) -> Iterator[Written]:
    """Yield the translations in batches. They are made here if the input is small, and else on Spark."""
    request = Request(kind, options.nbest, options.pop_limit)
    first_texts: list[str] = next(batches(texts, SMALL_INPUT), [])
    one_more = list(itertools.islice(texts, 1))
    if not first_texts:
        return
    if loaded.model and not (one_more or job.asks_for_spark):
        engine = Engine(loaded.model, open_aids(loaded.aids))
        yield from _translate_here(engine, request, first_texts, options.nbest)
        return
    # Only now is Spark worth importing.
    from foldwise.translation.segments.stages import line_blocks, translate_blocks

    blocks = line_blocks(job, batches(itertools.chain(first_texts, one_more, texts), CHUNK))
    with job.watching("translate"):
        yield from translate_blocks(blocks, _shipped(job, options, loaded, lambda: blocks, kind), request)


def _plan(job: Run, listed: ListedInputs, options: Options, rules: TextRules) -> TranslationPlan:
    """Tell each input's format: in tasks if the inputs are remote and large, and else here."""
    settings = options.part(DocumentSettings)
    found = find_files(job, options.input, options.output, listed.fetch)
    files = [entry.file for entry in found]
    if any(map(listed.is_remote, files)) and (reach := listed.reach(files)):
        from foldwise.documents.stages import contents_in_tasks

        contents = contents_in_tasks(job, reach, listed, found, settings)
    else:
        listed.download()
        contents = [content_of(entry, settings) for entry in found]
    return plan_for(job, list(zip(found, contents, strict=True)), options.output, settings, rules)


def _fill_in_tasks(
    job: Run, options: Options, loaded: LoadedModel, listed: ListedInputs, work: TranslationPlan
) -> dict[str, Any] | None:
    """Return None if the input is small, or the tasks cannot read it or write the output."""
    is_for_driver = is_stream(options.output) or options.existing
    reach = None if is_for_driver else listed.reach([document.task.file for document in work.documents])
    if reach is None:
        return None
    from foldwise.documents.stages import Translating, fill_in_tasks, spread
    from foldwise.spreading.parts import LazyParts

    with contextlib.ExitStack() as stack:
        parts = LazyParts(job, stack, options.output).open()
        spread_plan = spread(job, listed, work, reach) if parts else None
        if not (parts and spread_plan):
            return None
        model = _shipped(job, options, loaded, lambda: spread_plan.line_blocks(job), work.kind)
        request = Request(work.kind, options.nbest, options.pop_limit)
        how = Translating(model, request, options.nbest_output, loaded.fingerprint())
        return fill_in_tasks(job, stack, spread_plan, parts, options.output, how)


def _fill_on_driver(job: Run, options: Options, loaded: LoadedModel, work: TranslationPlan) -> dict[str, Any]:
    with contextlib.ExitStack() as stack:
        (nbest_file,) = compression.outputs(job, stack, options.nbest_output)

        def translate(texts: Iterator[str], kind: Kind) -> Iterator[Segment]:
            translations = _translations(job, options, loaded, texts, kind)
            for written in counted(translations, "lines", lambda batch: len(batch.segments)):
                if nbest_file:
                    nbest_file.write(written.nbest)
                yield from written.segments

        return fill(job, stack, work, options.output, translate)


def _summary_text(facts: dict[str, Any], unit: str, seconds: float, options: Options) -> str:
    details = [f"{count:,} {ORIGINS[origin]}" for origin, count in facts["origins"].items() if count]
    if options.min_confidence:
        details.append(f"{facts['withheld']:,} withheld for a confidence below {options.min_confidence:g}")
    if options.glossary:
        details.append(f"{facts['glossary_terms']:,} glossary terms used")
    text = f"Translated {facts['lines']:,} {unit} in {seconds:.1f} s"
    if details:
        text += ": " + ", ".join(details)
    text += "."
    if facts["with_doubts"]:
        subject = "translation has" if facts["with_doubts"] == 1 else "translations have"
        text += f"\n{facts['with_doubts']:,} {subject} doubts."
        if not options.review:
            text += " To list the least sure first, give --review FILE."
    if facts["copied"]:
        noun = "file" if facts["copied"] == 1 else "files"
        text += f"\nCopied {facts['copied']:,} other {noun} unchanged"
        unsupported = sum(facts["unsupported"].values())
        if unsupported:
            text += f", {unsupported:,} in a format that cannot be edited yet"
        text += "."
    return text


def run(job: Run, options: Options) -> Summary:
    if (options.nbest is None) != (options.nbest_output is None):
        raise InputError("--nbest and --nbest-output go together. Give both, or neither.")
    started = time.monotonic()
    with job.stage("translate", watched=False):
        is_remote = local_path(options.model) is None
        name, folder = fetch_model(job, options.model, for_tasks=is_remote and job.asks_for_spark)
        model = None if is_remote and references_in(folder) else open_model(folder, name)
        manifest = read_manifest(folder, name, MODEL, verify=False)
        aids = write_aids(job, options.glossary, options.memory, manifest.text.direction, options.encoding)
        listed = ListedInputs(job, [MARKER])
        work = _plan(job, listed, options, manifest.text)
        if options.nbest and not work.is_text:
            raise InputError("--nbest lists the translations of plain lines. Leave it out, or give --format text.")
        loaded = LoadedModel(model, manifest, folder, aids)
        facts = _fill_in_tasks(job, options, loaded, listed, work)
        if facts is None:
            listed.download()
            facts = _fill_on_driver(job, options, loaded, work)
    unit = "lines" if work.is_text else "texts"
    text = _summary_text(facts, unit, time.monotonic() - started, options)
    return Summary({"output": options.output, **facts, "seconds": job.seconds}, text)


if __name__ == "__main__":
    launch(Options, run)
