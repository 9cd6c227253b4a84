"""Translating files on Spark: tasks read their pieces of the input, and write their parts of the output."""

import contextlib
import itertools
import json
import os
import tempfile
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path, PurePosixPath
from typing import Any, NamedTuple

from foldwise.cluster.blocks import Blocks
from foldwise.cluster.reach import Reach
from foldwise.cluster.run import Run
from foldwise.documents.filling import DocumentWriter, copy_file, open_outputs, summary_of, texts_of
from foldwise.documents.planning import Content, Document, TranslationPlan, content_of
from foldwise.documents.review import Review, ReviewRow
from foldwise.documents.trees import FoundFile
from foldwise.files import compression
from foldwise.files.lines import batches
from foldwise.formats.common.settings import DocumentSettings
from foldwise.spreading.inputs import ListedInputs, in_tasks
from foldwise.spreading.parts import Assignment, Part, Parts
from foldwise.spreading.pieces import Cut, Piece, cut_files, survey, would_idle_cores
from foldwise.storage.paths import InputFile
from foldwise.storage.publishing import PublishedFile
from foldwise.text.segments import Segment
from foldwise.translation.segments.output import Request, write_batch
from foldwise.translation.segments.stages import LineBlocks, ShippedModel

LARGEST_PIECE = 1 << 20  # bytes of text, which take a core about a minute
JUDGED_BYTES = 2 << 20  # at each end of a file, which are enough to tell its format by
AT_ONCE = 20_000  # texts
CUTS: dict[str, Cut] = {"text": "lines", "jsonl": "lines", "parquet": "rows"}
OUTPUT, NBEST, REVIEW = "output", "nbest", "review"  # the files of a part


def contents_in_tasks(
    run: Run, reach: Reach, listed: ListedInputs, found: Sequence[FoundFile], settings: DocumentSettings
) -> list[Content]:
    def judge(asked: tuple[FoundFile, PublishedFile]) -> Content:
        entry, (uri, facts) = asked
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, PurePosixPath(entry.name).name)
            reach.open(uri).append_to(path, 0, min(facts.size, JUDGED_BYTES))
            if facts.size > JUDGED_BYTES:  # a zip archive has its directory at the end
                tail = max(facts.size - JUDGED_BYTES, JUDGED_BYTES)
                os.truncate(path, tail)
                reach.open(uri).append_to(path, tail, facts.size - tail)
            return content_of(entry._replace(file=entry.file._replace(path=path)), settings)

    return [
        outcome.result() for outcome in in_tasks(run, judge, [(entry, listed.stored(entry.file)) for entry in found])
    ]


def _as_piece(document: Document, piece: Piece, file: InputFile) -> Document:
    settings = document.task.settings
    settings = settings.model_copy(update={"encoding": piece.encoding(settings.encoding)})
    return document._replace(task=document.task._replace(file=file, settings=settings))


class SpreadPlan(NamedTuple):
    """A plan whose documents have been cut into pieces, and found readable."""

    plan: TranslationPlan
    listed: ListedInputs
    reach: Reach
    pieces: list[Piece]
    lines: list[int]  # the texts of each piece

    def line_blocks(self, run: Run) -> LineBlocks:
        reach = self.reach
        documents = run.spark.broadcast(self.plan.documents)
        count = min(len(self.pieces), max(run.spark.defaultParallelism, sum(self.lines) // AT_ONCE))

        def as_row(numbered: tuple[int, Piece]) -> tuple[int, int, tuple[int, Sequence[str]]]:
            number, piece = numbered
            with piece.fetched(reach) as file:
                return number % count, number, (0, list(texts_of(_as_piece(documents.value[piece.file], piece, file))))

        return Blocks.gather(run.spark.parallelize(list(enumerate(self.pieces)), count).map(as_row), count)


def spread(run: Run, listed: ListedInputs, plan: TranslationPlan, reach: Reach) -> SpreadPlan | None:
    """Return None if the driver had better read the documents."""
    files = [(document.task.file, CUTS.get(document.format, "whole")) for document in plan.documents]
    pieces = cut_files(run, reach, listed, files, LARGEST_PIECE, plan.settings.encoding_of("source"))
    if would_idle_cores(run, pieces):
        return None
    documents = run.spark.broadcast(plan.documents)

    def count_texts(piece: Piece, file: InputFile) -> int:
        return sum(1 for _ in texts_of(_as_piece(documents.value[piece.file], piece, file)))

    lines = survey(run, reach, pieces, count_texts)
    return None if lines is None else SpreadPlan(plan, listed, reach, pieces, lines)


class _Details(NamedTuple):
    output_name: str  # which says how to compress
    format: str
    texts_before: int  # in the whole input
    lines_before: int  # in the document


def _assignments(spread_plan: SpreadPlan, output: str) -> Iterator[Assignment]:
    plan = spread_plan.plan
    texts_before = 0
    lines_before = Counter[int]()
    for piece, lines in zip(spread_plan.pieces, spread_plan.lines, strict=True):
        document = plan.documents[piece.file]
        name = "" if piece.cut == "rows" else document.name if plan.is_folder else output
        yield Assignment(piece, lines, _Details(name, document.format, texts_before, lines_before[piece.file]))
        texts_before += lines
        lines_before[piece.file] += lines


class Translating(NamedTuple):
    model: ShippedModel
    request: Request
    nbest_output: str | None
    fingerprint: str  # of the model and the aids


def _part_maker(run: Run, plan: TranslationPlan, how: Translating) -> Callable[[Assignment, InputFile, Path], Any]:
    documents = run.spark.broadcast(plan.documents)
    settings = plan.settings

    def make_part(assignment: Assignment, file: InputFile, folder: Path) -> dict[str, float]:
        details: _Details = assignment.details
        document = _as_piece(documents.value[assignment.piece.file], assignment.piece, file)
        with contextlib.ExitStack() as stack:
            output = stack.enter_context(compression.create(folder / OUTPUT, details.output_name))
            nbest = how.nbest_output and stack.enter_context(compression.create(folder / NBEST, how.nbest_output))
            review = stack.enter_context((folder / REVIEW).open("w")) if settings.review else None

            def segments() -> Iterator[Segment]:
                first_line = details.texts_before
                for batch in batches(texts_of(document), AT_ONCE):
                    written = write_batch(how.model.engine(), how.request, first_line, batch)
                    first_line += len(batch)
                    if nbest:
                        nbest.write(written.nbest)
                    yield from written.segments

            def add_row(row: ReviewRow) -> None:
                print(json.dumps(row), file=review)

            writer = DocumentWriter(segments(), settings.min_confidence, add_row if review else None)
            writer.write(document, output, details.lines_before)
        return dict(writer.totals)

    return make_part


def _write_review(run: Run, review: Review, made: list[Part]) -> None:
    for part in made:
        for line in run.open(part.files[REVIEW]).read_bytes().splitlines():
            review.add(ReviewRow(*json.loads(line)))
    review.write()


def fill_in_tasks(
    run: Run, stack: contextlib.ExitStack, spread_plan: SpreadPlan, parts: Parts, output: str, how: Translating
) -> dict[str, Any]:
    """Do as `fill` does."""
    plan, listed, *_ = spread_plan
    output = output.rstrip("/")
    nbest_path = stack.enter_context(run.output(how.nbest_output)) if how.nbest_output else None
    outputs = open_outputs(run, stack, plan, output)
    depends_on = (how.fingerprint, how.request, how.nbest_output, plan.settings.model_dump())
    made = parts.make(list(_assignments(spread_plan, output)), _part_maker(run, plan, how), depends_on)

    made_by_path = itertools.groupby(
        zip(spread_plan.pieces, made, strict=True), lambda pair: outputs.paths[pair[0].file]
    )
    for (path, name), group in made_by_path:
        pieces, file_parts = zip(*group, strict=True)
        uris = [part.files[OUTPUT] for part in file_parts]
        parts.deliver(parts.as_one_parquet(uris, name) if pieces[0].cut == "rows" else uris, path, output)
    for copy, path in outputs.copies:
        if listed.is_remote(copy.file):
            parts.deliver([listed.stored(copy.file).uri], path, output)
        else:
            copy_file(copy, path)
    if nbest_path and how.nbest_output:
        parts.deliver([part.files[NBEST] for part in made], nbest_path, how.nbest_output)
    if outputs.review:
        _write_review(run, outputs.review, made)
    totals = Counter[str]()
    for part in made:
        totals.update(part.facts)
    return summary_of(plan, totals)
