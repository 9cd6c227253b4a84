"""The public `Translator`: texts and files, in this process, without Spark or Java."""

import contextlib
import os
from collections.abc import Iterator, Sequence
from typing import Any

from foldwise.cluster.run import Run
from foldwise.documents.filling import fill
from foldwise.documents.planning import plan
from foldwise.errors import InputError
from foldwise.files.lines import batches
from foldwise.formats.common.settings import DocumentSettings
from foldwise.settings import RunSettings
from foldwise.storage.paths import InputFile
from foldwise.text.segments import Segment
from foldwise.translation.memory.aids import Aids, Locations, open_aids, open_corrections, write_aids
from foldwise.translation.segments.engine import Kind
from foldwise.translation.segments.translator import TextTranslator
from foldwise.translation.versions.following import Version, newest_version

AT_ONCE = 20_000  # texts of a file that are translated in one batch


class Translator(TextTranslator):
    """A model, ready to translate. Threads may share one."""

    _inputs: Sequence[InputFile] = ()  # the files that it was loaded from, which no output may replace
    _aids: Aids | None = None
    _loaded_from: tuple[str, Version] | None = None

    @classmethod
    def load(
        cls,
        path: str | os.PathLike[str],
        *,
        glossary: Locations = (),
        memory: Locations = (),
        corrections: str | os.PathLike[str] | None = None,
    ) -> "Translator":
        """Open a model, or a store's current version, on a disk or an object store.

        With a folder for `corrections`, it knows those that are there, and `learn` adds to them.
        """
        location = os.fspath(path)
        version = newest_version(location)
        model = version.open(location)
        direction = model.text.direction
        learnt = None if corrections is None else open_corrections(os.fspath(corrections), direction)
        aids = None
        inputs = []
        if glossary or memory:
            with Run(RunSettings()) as run:  # a mapped file lasts after its folder is removed
                aids = open_aids(write_aids(run, glossary, memory, direction))
                inputs = run.protected
        translator = cls(model, aids, learnt)
        translator._inputs = inputs
        translator._aids = aids
        translator._loaded_from = (location, version)
        return translator

    def refresh(self) -> bool:
        """Change to the version that is current now, and return whether that is another. Corrections stay."""
        if self._loaded_from is None:
            return False
        location, loaded = self._loaded_from
        version = newest_version(location)
        if version == loaded:
            return False
        model = version.open(location)
        if model.text.direction != self._engine.model.text.direction:
            raise InputError(f"the languages or the tokenizer of {location} have changed. Load it again.")
        self._engine = self._engine_class(model, self._aids, self._corrections)
        self._loaded_from = (location, version)
        return True

    def translate_file(
        self,
        input: str | os.PathLike[str],
        output: str | os.PathLike[str],
        *,
        pop_limit: int | None = None,
        threads: int | None = None,
        review: str | os.PathLike[str] | None = None,
        min_confidence: float = 0.0,
        **settings: Any,
    ) -> dict[str, Any]:
        """As `foldwise translate`, for a file or a folder.

        The settings are format, column, output_column, encoding, existing and override_languages.
        """

        def translate(texts: Iterator[str], kind: Kind) -> Iterator[Segment]:
            for batch in batches(texts, AT_ONCE):
                yield from self._run(batch, lambda part: self._engine.translate(part, kind, pop_limit), 1, threads)

        settings |= {"review": None if review is None else os.fspath(review), "min_confidence": min_confidence}
        if settings.get("existing") is not None:
            settings["existing"] = os.fspath(settings["existing"])
        document_settings = DocumentSettings.of(settings)
        with Run(RunSettings()) as run, contextlib.ExitStack() as stack:
            run.protect(self._inputs)
            work = plan(run, [os.fspath(input)], os.fspath(output), document_settings, self._engine.model.text)
            return fill(run, stack, work, os.fspath(output), translate)
