"""The one input layer: whatever files a job was given, as batches of records.

The executors read what lies on shared storage (`splits.py`). Other files the driver cuts into records, as a stream,
since its disk may be one that they cannot see. All work on words happens in Spark.
"""

import functools
import itertools
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from foldwise.cluster.run import Run
from foldwise.corpus.cleaning import records_table
from foldwise.corpus.links import link_records
from foldwise.corpus.settings import CorpusSettings
from foldwise.corpus.splits import remote_files
from foldwise.errors import InputError
from foldwise.files import compression
from foldwise.files.lines import batches, lines_of
from foldwise.files.manifest import Fingerprint, fingerprint
from foldwise.files.parallel import BATCH, file_groups, names, paired_lines, read_pairs
from foldwise.files.settings import EncodingSettings
from foldwise.formats import reading as corpora
from foldwise.formats.common.languages import is_language
from foldwise.formats.common.records import ReadingState
from foldwise.formats.common.settings import FormatSettings
from foldwise.formats.keyed import keyed_format, keyed_pairs, read_keyed
from foldwise.progress import log
from foldwise.storage.paths import InputFile


class SmallCorpus(NamedTuple):
    """A parallel text that is held whole, such as a dev set."""

    pairs: list[tuple[str, str]]
    fingerprints: list[Fingerprint]


def _line_files(source: list[InputFile], target: list[InputFile]) -> list[list[InputFile]]:
    """Leave out the files of keyed strings. Beside those, only text that is named as such is paired line by line."""
    others = [[file for file in side if not keyed_format(file)] for side in (source, target)]
    if others == [source, target]:
        return others

    def is_text(file: InputFile) -> bool:
        suffix = compression.suffix(file.name)
        if suffix != ".txt" and not is_language(suffix[1:]):
            log.warning(f"passing over {file.name}: it is neither keyed strings nor named as text.")
            return False
        return True

    return [list(filter(is_text, side)) for side in others]


def read_small(
    run: Run, role: str, source: Sequence[str], target: Sequence[str], settings: EncodingSettings
) -> SmallCorpus:
    if bool(source) != bool(target):
        raise InputError(f"--{role}-source and --{role}-target go together. Give both, or neither.")
    source_files = run.inputs(source)
    target_files = run.inputs(target)
    line_sources, line_targets = _line_files(source_files, target_files)
    pairs = read_pairs(line_sources, line_targets, settings)
    languages = (getattr(settings, name, None) for name in ("source_lang", "target_lang"))
    reading = ReadingState(FormatSettings(encoding=settings.encoding), next(languages), next(languages), None)
    for files in keyed_pairs(source_files, target_files, reading):
        pairs += [
            (record.source, record.target)
            for record in read_keyed(*files, reading)
            if record.target and not record.reason
        ]
    if source and not any(sentence.strip() and translation.strip() for sentence, translation in pairs):
        raise InputError(f"the {role} set {names(source_files)} is empty. Check the files.")
    fingerprints = [fingerprint(file, f"{role}_source") for file in source_files]
    fingerprints += [fingerprint(file, f"{role}_target") for file in target_files]
    return SmallCorpus(pairs, fingerprints)


class CorpusFiles:
    """The files of a job's corpus, by their roles."""

    def __init__(
        self,
        run: Run,
        settings: CorpusSettings,
        alignment: Sequence[str] = (),
        target_text: Sequence[str] = (),
        text_alone: bool = False,
    ) -> None:
        if bool(settings.source) != bool(settings.target):
            raise InputError("--source and --target go together. For files that hold both sides, use --corpus.")
        if not (settings.source or settings.corpus or text_alone):
            raise InputError("no corpus was given. Name one with --source and --target, or with --corpus.")
        self.settings = settings
        self.reading = ReadingState(settings, settings.source_lang, settings.target_lang, settings.tokenizer)
        self.origins: list[str] = []  # what the `file` column counts
        self.alignment = run.inputs(alignment)
        self._run = run
        self._locations = {
            "source": settings.source,
            "target": settings.target,
            "corpus": settings.corpus,
            "target_text": target_text,
        }
        self.remote = None if alignment else remote_files(run, self._locations, bool(settings.format))
        if not self.remote:
            _ = self.source, self.target, self.corpus, self.target_text  # a wrong path shows before any work is done

    @functools.cached_property
    def source(self) -> list[InputFile]:
        return self._run.inputs(self._locations["source"])

    @functools.cached_property
    def target(self) -> list[InputFile]:
        return self._run.inputs(self._locations["target"])

    @functools.cached_property
    def target_text(self) -> list[InputFile]:
        return self._run.inputs(self._locations["target_text"])

    @functools.cached_property
    def corpus(self) -> list[InputFile]:
        files = (corpora.corpus_files(self._run, location, self.settings) for location in self._locations["corpus"])
        return self._run.protect(itertools.chain.from_iterable(files))

    @functools.cached_property
    def fingerprints(self) -> list[Fingerprint]:
        if self.remote:
            return self.remote.fingerprints()
        roles = ("source", "target", "corpus", "alignment", "target_text")
        return [fingerprint(file, role) for role in roles for file in getattr(self, role)]

    def _origin(self, files: Sequence[InputFile]) -> int:
        self.origins.append(names(files))
        return len(self.origins) - 1

    def _pairs(self) -> Iterator[dict[str, Any]]:
        for source_file, target_file in keyed_pairs(self.source, self.target, self.reading):
            origin = self._origin([source_file])
            for columns in corpora.in_batches(source_file, read_keyed(source_file, target_file, self.reading)):
                yield {"file": origin, **columns}
        line_sources, line_targets = _line_files(self.source, self.target)
        for source, target in file_groups(line_sources, line_targets):
            origin = self._origin(source)
            position = 1
            for sources, targets in paired_lines(source, target, self.reading.settings):
                positions = np.arange(position, position + len(sources))
                position += len(sources)
                yield {"file": origin, "position": positions, "source": sources, "target": targets}
        for file in self.corpus:
            origin = self._origin([file])
            for columns in corpora.read(file, self.reading):
                yield {"file": origin, **columns}

    def pairs(self) -> Iterator[pa.Table]:
        """Yield the records of the parallel files, with their links if there are any."""
        links = link_records(self.alignment)
        count = 0
        linked = 0
        for columns in self._pairs():
            size = len(columns["target"])
            if self.alignment:
                batch_links = list(itertools.islice(links, size))
                linked += len(batch_links)
                columns["links"] = batch_links + [""] * (size - len(batch_links))
            yield records_table(line=np.arange(count + 1, count + size + 1), **columns)
            count += size
        # Links may be left over. Blank lines at the end of their file do not count.
        linked += max((number for number, line in enumerate(links, 1) if line.strip()), default=0)
        if self.alignment and linked != count:
            raise InputError(
                f"{names(self.alignment)} has links for {linked:,} pairs, but the corpus has {count:,}.\n"
                "Give one line of links for each line of the corpus, blank where a pair has none."
            )

    def target_lines(self) -> Iterator[pa.Table]:
        count = 0
        for file in self.target_text:
            origin = self._origin([file])
            position = 1
            for batch in batches(lines_of([file], self.reading.settings.encoding_of("target")), BATCH):
                lines = np.arange(count + 1, count + len(batch) + 1)
                positions = np.arange(position, position + len(batch))
                count += len(batch)
                position += len(batch)
                yield records_table(line=lines, file=origin, position=positions, source="", target=batch, alone=True)
