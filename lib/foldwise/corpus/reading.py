"""The one input layer: whatever files a job was given, as batches of records.

The driver only cuts files into records, as a stream: neither gzip nor XML can be split, and its disk may be one that
the executors cannot see. All work on words happens in Spark.
"""

import hashlib
import itertools
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from foldwise.corpus import formats
from foldwise.corpus.cleaning import RECORDS
from foldwise.corpus.lines import batches, lines_of
from foldwise.corpus.links import link_records
from foldwise.corpus.parallel import BATCH, file_groups, names, paired_lines
from foldwise.corpus.records import Reading
from foldwise.corpus.settings import CorpusSettings
from foldwise.errors import InputError
from foldwise.runtime.files import InputFile
from foldwise.runtime.run import Run


def records_table(**columns: Any) -> pa.Table:
    """A table of RECORDS from lists, arrays and single values. Columns left out are null, and flags false."""
    size = len(columns["target"])
    values = {"tokenised": False, "alone": False} | columns
    return pa.table(
        [
            pa.repeat(pa.scalar(value, field.type), size)
            if (value := values.get(field.name)) is None or isinstance(value, int | str)
            else pa.array(value, field.type)
            for field in RECORDS
        ],
        schema=RECORDS,
    )


def fingerprint(file: InputFile) -> dict[str, Any]:
    with file.path.open("rb") as stream:
        digest = hashlib.file_digest(stream, "sha256").hexdigest()
    return {"name": file.name, "bytes": file.path.stat().st_size, "sha256": digest}


class CorpusFiles:
    def __init__(
        self, run: Run, settings: CorpusSettings, alignment: Sequence[str] = (), target_text: Sequence[str] = ()
    ) -> None:
        if bool(settings.source) != bool(settings.target):
            raise InputError("--source and --target go together. For files that hold both sides, use --corpus.")
        self.reading = Reading(settings, settings.source_lang, settings.target_lang, settings.tokenizer)
        self.source, self.target = run.inputs(settings.source), run.inputs(settings.target)
        self.corpus = [file for location in settings.corpus for file in formats.corpus_files(run, location, settings)]
        self.alignment, self.target_text = run.inputs(alignment), run.inputs(target_text)
        self.origins: list[str] = []  # what the `file` column counts

    def fingerprints(self) -> list[dict[str, Any]]:
        return [fingerprint(f) for f in (*self.source, *self.target, *self.corpus, *self.alignment, *self.target_text)]

    def _origin(self, files: Sequence[InputFile]) -> int:
        self.origins.append(names(files))
        return len(self.origins) - 1

    def _pairs(self) -> Iterator[dict[str, Any]]:
        for source, target in file_groups(self.source, self.target):
            origin, position = self._origin(source), 1
            for sources, targets in paired_lines(source, target, self.reading.settings):
                positions = np.arange(position, position := position + len(sources))
                yield {"file": origin, "position": positions, "source": sources, "target": targets}
        for file in self.corpus:
            origin = self._origin([file])
            for columns in formats.read(file, self.reading):
                yield {"file": origin, **columns}

    def pairs(self) -> Iterator[pa.Table]:
        links, count, linked = link_records(self.alignment), 0, 0
        for columns in self._pairs():
            size = len(columns["target"])
            if self.alignment:
                found = list(itertools.islice(links, size))
                linked += len(found)
                columns["links"] = found + [""] * (size - len(found))
            yield records_table(line=np.arange(count + 1, (count := count + size) + 1), **columns)
        linked += max((i for i, line in enumerate(links, 1) if line.strip()), default=0)
        if self.alignment and linked != count:
            raise InputError(
                f"{names(self.alignment)} has links for {linked:,} pairs, but the corpus has {count:,}.\n"
                "Give one line of links for each line of the corpus, blank where a pair has none."
            )

    def target_lines(self) -> Iterator[pa.Table]:
        count = 0
        for file in self.target_text:
            origin, position = self._origin([file]), 1
            for batch in batches(lines_of([file], self.reading.settings.encoding_of("target")), BATCH):
                lines = np.arange(count + 1, (count := count + len(batch)) + 1)
                positions = np.arange(position, position := position + len(batch))
                yield records_table(line=lines, file=origin, position=positions, source="", target=batch, alone=True)
