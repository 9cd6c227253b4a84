"""The models that are served, each in its newest version."""

import contextlib
import gc
import time
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import TypeVar

from foldwise.cluster.run import Run
from foldwise.documents.chunks import Encoding
from foldwise.documents.pages import chunks_of
from foldwise.documents.translator import Translator
from foldwise.errors import InputError
from foldwise.files.manifest import MANIFEST
from foldwise.files.paths import local_path
from foldwise.formats.records import best_match, tag
from foldwise.progress import log
from foldwise.serving.detection import Profile, profile_of
from foldwise.serving.insight import explain
from foldwise.serving.languages import Pair, without_region
from foldwise.serving.settings import ServeSettings
from foldwise.serving.slices import SLICE_CHARACTERS, SlicedEngine, slices_of
from foldwise.serving.workers import give_way, in_turns
from foldwise.text.fragments import corrected_fragment
from foldwise.translation.memory.aids import Aids, open_aids, open_corrections, write_aids
from foldwise.translation.memory.corrections import Corrections
from foldwise.translation.model.folder import open_model
from foldwise.translation.model.model import Model
from foldwise.translation.segments.engine import Engine
from foldwise.translation.versions.pointer import local_model, not_yet

T = TypeVar("T")
REMINDER_SECONDS = 600  # between two warnings of a store that is still awaited


class Served(Translator):
    """One version of a model. A request keeps the one that it began with."""

    _engine_class = SlicedEngine

    def __init__(self, model: Model, aids: Aids, corrections: Corrections | None) -> None:
        super().__init__(model, aids, corrections)
        words = model.vocabulary
        self.profiles = [profile_of(words.words, counts) for counts in (words.source_counts, words.target_counts)]
        sample = " ".join(words.words[3:12]).replace("\n", " ")
        trial = Corrections(None)  # so that no request waits for a kernel to load
        trial.add(sample, sample)
        explain(Engine(model, aids, trial), sample + " a")
        self.translate([sample])

    @property
    def engine(self) -> Engine:
        return self._engine

    @property
    def corrections(self) -> Corrections:
        return self._corrections

    def _run(
        self, lines: Iterable[str], work: Callable[[Sequence[str]], list[T]], count: int, threads: int | None
    ) -> list[T]:
        slices = slices_of(lines, len, SLICE_CHARACTERS // (1 + count // 5))
        return [result for results in in_turns(work, slices, threads) for result in results]

    def lines(self, texts: Sequence[str]) -> list[str]:
        """Translate plain texts. A blank one stays as it is, and line breaks stay even with a tokenised model."""
        if self._engine.model.text.tokenizer != "none":
            return [segment.text or text for text, segment in zip(texts, self.segments(texts), strict=True)]
        corrections = self._corrections.exact(texts)
        lines_by_text = [
            [text] if correction else text.split("\n") for text, correction in zip(texts, corrections, strict=True)
        ]
        segments = iter(self.segments([line for lines in lines_by_text for line in lines]))
        return ["\n".join(next(segments).text or line for line in lines) for lines in lines_by_text]

    def html(self, fragments: Sequence[str]) -> list[str]:
        pages = []
        for fragment in fragments:
            give_way()
            pages.append(list(chunks_of(fragment, "q", Encoding(b"", "utf-8"))))
        texts = [text for page in pages for chunk in page for text in chunk.texts]
        segments = iter(self._run(texts, lambda batch: self._engine.translate(batch, "document"), 1, None))
        written = []
        for page in pages:
            parts = [chunk.write([next(segments) for _ in chunk.texts]) for chunk in page]
            written.append(b"".join(parts).decode())
        corrections = self._corrections.exact(fragments)
        return [
            (correction and corrected_fragment(source, correction)) or translation
            for source, correction, translation in zip(fragments, corrections, written, strict=True)
        ]


def _stamp(location: str) -> tuple[Path, int, int] | None:
    """Return a value that changes with the model's version, or None if there is no version."""
    with contextlib.suppress(OSError, InputError):
        folder = local_model(location)
        facts = (folder / MANIFEST).stat()
        return folder, facts.st_ino, facts.st_mtime_ns
    return None


def _tags(languages: Pair) -> Pair:
    source, target = languages
    return tag(source), tag(target)


class Followed:
    """A model's folder or a store, which is watched for new versions."""

    def __init__(self, location: str, run: Run, settings: ServeSettings) -> None:
        if local_path(location) is None:
            raise InputError(f"{location} is not on this machine. Copy the model here, or mount its folder.")
        self.location = location
        self._settings = settings
        self._seen = _stamp(location)
        model = open_model(local_model(location), location)
        self.languages = self._languages_of(model)
        direction = (*self.languages, model.text.tokenizer)
        self._aids = open_aids(write_aids(run, _glossaries(run, settings, self.languages), (), direction))
        self._corrections = open_corrections(settings.corrections, direction) if settings.corrections else None
        self.current = Served(model, self._aids, self._corrections)

    def _languages_of(self, model: Model) -> tuple[str, str]:
        source = model.text.source_lang or self._settings.source_lang
        target = model.text.target_lang or self._settings.target_lang
        if not (source and target):
            raise InputError(f"{self.location} does not name its languages. Give --source-lang and --target-lang.")
        return source.replace("_", "-"), target.replace("_", "-")

    def refresh(self) -> None:
        """Change to a new version once it is ready. One that cannot be served is reported, and passed over."""
        stamp = _stamp(self.location)
        if stamp == self._seen:
            return
        self._seen = stamp
        try:
            model = open_model(stamp[0] if stamp else local_model(self.location), self.location)
            if _tags(self._languages_of(model)) != _tags(self.languages):
                raise InputError("its languages have changed. Restart the server to serve them.")
            self.current = Served(model, self._aids, self._corrections)
            log.info(f"now serving {stamp[0] if stamp else self.location}")
            gc.collect()
        except InputError as error:
            log.warning(f"the earlier version of {self.location} is still served: {error}")


def _glossaries(run: Run, settings: ServeSettings, languages: tuple[str, str]) -> list[str]:
    """Return a model's glossaries. With several models, each gets those that have its languages or name none."""
    if len(settings.model) == 1:
        return settings.glossary
    usable = []
    for location in settings.glossary:
        run.fetch(location)
        try:
            write_aids(run, location, (), (*languages, "moses"))
            usable.append(location)
        except InputError as error:
            log.warning(f"the model from {languages[0]} to {languages[1]} does without a glossary: {error}")
    return usable


class Awaited:
    """A store, or the place of one, that has had no version to serve so far."""

    def __init__(self, location: str, folder: Path) -> None:
        self.location = location
        self._folder = folder.absolute()
        self._seen: tuple[Path, int, int] | None = None
        self._next_reminder = 0.0

    def remind(self) -> None:
        if time.monotonic() >= self._next_reminder and (reason := not_yet(self._folder)):
            self._next_reminder = time.monotonic() + REMINDER_SECONDS
            log.warning(
                f"waiting for {self._folder}, which {reason}. It will be served once `foldwise retrain` has made "
                "a version there. If that is not the path you meant, correct --model."
            )

    def has_new_version(self) -> bool:
        earlier = self._seen
        self._seen = _stamp(self.location)
        return self._seen not in (None, earlier)


class Models:
    def __init__(self, run: Run, settings: ServeSettings) -> None:
        self._run = run
        self._settings = settings
        self.followed: list[Followed] = []  # replaced, never changed, since requests read it
        self.awaited: list[Awaited] = []
        for location in settings.model:
            folder = local_path(location)
            if folder is not None and not_yet(folder):
                self.awaited.append(Awaited(location, folder))
            else:
                self._add(location)
        for awaited in self.awaited:
            for glossary in settings.glossary:  # a wrong path shows now, and not when the version arrives
                run.fetch(glossary)
            awaited.remind()

    def _add(self, location: str) -> Followed:
        added = Followed(location, self._run, self._settings)
        source, target = _tags(added.languages)
        for followed in self.followed:
            if _tags(followed.languages) == (source, target):
                raise InputError(
                    f"{followed.location} and {location} both go from {source} to {target}. Serve one of them."
                )
        self.followed = [*self.followed, added]
        return added

    def admit(self) -> None:
        """Begin to serve the stores whose first version has arrived."""
        for awaited in self.awaited:
            awaited.remind()
            if not awaited.has_new_version():
                continue
            try:
                source, target = self._add(awaited.location).languages
            except InputError as error:
                log.warning(f"still waiting for a version of {awaited.location} that can be served: {error}")
                continue
            self.awaited = [store for store in self.awaited if store is not awaited]
            log.info(f"now serving {source} to {target} from {awaited.location}")

    def pairs(self) -> list[Pair]:
        return [followed.languages for followed in self.followed]

    def codes(self) -> list[str]:
        return list(dict.fromkeys(code for pair in self.pairs() for code in pair))

    def resolved(self, code: str) -> str:
        """Return `zh-CN` for `zh-Hans`, under which /languages lists it too. A code that fits as it is stays."""
        codes = self.codes()
        if best_match(code, codes) is not None:
            return code
        return next((served for served in codes if tag(without_region(served)) == tag(code)), code)

    def profiles(self) -> dict[str, Profile]:
        profiles: dict[str, Profile] = {}
        for followed in self.followed:
            profiles.update(zip(followed.languages, followed.current.profiles, strict=True))
        return profiles

    def into(self, target: str) -> dict[str, Served]:
        """Return the models into a language, by source language. One into `pt-BR` serves `pt`, and the reverse."""
        remaining = self.followed
        by_source: dict[str, Served] = {}
        while (best := best_match(target, [followed.languages[1] for followed in remaining])) is not None:
            code = remaining[best].languages[1]
            closer = list(by_source)  # these sources have a model whose target fits better
            for followed in remaining:
                if followed.languages[1] == code and best_match(followed.languages[0], closer) is None:
                    by_source[followed.languages[0]] = followed.current
            remaining = [followed for followed in remaining if followed.languages[1] != code]
        return by_source
