"""The models that are served, each in its newest version."""

import gc
import hashlib
import time
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import TypeVar

from foldwise.cluster.run import Run
from foldwise.documents.translator import Translator
from foldwise.errors import InputError, Unavailable
from foldwise.formats.common.chunks import DocumentTask, Encoding, edited
from foldwise.formats.common.records import best_match, tag
from foldwise.formats.common.settings import DocumentSettings
from foldwise.formats.prose.html import edits_of
from foldwise.progress import log
from foldwise.serving.insight import explain
from foldwise.serving.languages import Pair, without_region
from foldwise.serving.metrics import count_origins
from foldwise.serving.settings import ServeSettings
from foldwise.serving.slices import SLICE_CHARACTERS, SlicedEngine, slices_of
from foldwise.serving.workers import give_way, in_turns
from foldwise.storage.kinds import open_path
from foldwise.storage.paths import InputFile, local_path
from foldwise.text.detection import Profile, profile_of
from foldwise.text.fragments import corrected_fragment
from foldwise.text.segments import Segment
from foldwise.translation.memory.aids import Aids, open_aids, open_corrections, write_aids
from foldwise.translation.memory.corrections import Corrections
from foldwise.translation.model.model import Model
from foldwise.translation.segments.engine import Engine
from foldwise.translation.versions.following import Version, newest_version
from foldwise.translation.versions.pointer import not_yet

T = TypeVar("T")
REMOTE_SECONDS = 5  # between two looks at an object store, whose requests cost money
REMINDER_SECONDS = 600  # between two warnings of a store that is still awaited


class Served(Translator):
    """One version of a model. A request keeps the one that it began with."""

    _engine_class = SlicedEngine

    def __init__(
        self, model: Model, aids: Aids, corrections: Corrections | None, languages: Pair, version: Version
    ) -> None:
        super().__init__(model, aids, corrections)
        self.languages = languages
        self.version = version.number or hashlib.sha256(str(version.tag).encode()).hexdigest()[:12]
        words = model.vocabulary
        self.profiles = [profile_of(words.words, counts) for counts in (words.source_counts, words.target_counts)]
        sample = " ".join(words.words[3:12]).replace("\n", " ")
        trial = Corrections(None)  # so that no request waits for a kernel to load
        trial.add(sample, sample)
        explain(Engine(model, aids, trial), sample + " a")
        self._engine.translate([sample])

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
        results = [result for results in in_turns(work, slices, threads) for result in results]
        origins = (result.origin for result in results if isinstance(result, Segment) and result.text.strip())
        count_origins(self.languages, Counter(origins))
        return results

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
        task = DocumentTask(InputFile("q", Path()), DocumentSettings(), *self.languages)
        pages = []
        for fragment in fragments:
            give_way()
            pages.append(list(edited(fragment, edits_of(fragment, task), Encoding(b"", "utf-8"))))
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


class _Watch:
    """Looks at a location for new versions."""

    def __init__(self, location: str) -> None:
        self._location = location
        self._pause = 0 if local_path(location) else REMOTE_SECONDS
        self._next_look = 0.0
        self.seen: Version | str | None = None  # a version, or why there is none

    def has_changed(self) -> bool:
        if time.monotonic() < self._next_look:
            return False
        self._next_look = time.monotonic() + self._pause
        earlier = self.seen
        try:
            self.seen = newest_version(self._location)
        except (InputError, Unavailable) as error:
            self.seen = str(error)
        return self.seen != earlier


def _tags(languages: Pair) -> Pair:
    source, target = languages
    return tag(source), tag(target)


class Followed:
    """A model's folder or a store, which is watched for new versions."""

    def __init__(self, location: str, run: Run, settings: ServeSettings) -> None:
        self.location = location
        self._settings = settings
        self._watch = _Watch(location)
        self._watch.seen = self._version = newest_version(location)
        model = self._version.open(location)
        self.languages = self._languages_of(model)
        direction = (*self.languages, model.text.tokenizer)
        self._aids = open_aids(write_aids(run, _glossaries(run, settings, self.languages), (), direction))
        self._corrections = open_corrections(settings.corrections, direction) if settings.corrections else None
        self.current = Served(model, self._aids, self._corrections, self.languages, self._version)

    def _languages_of(self, model: Model) -> tuple[str, str]:
        source = model.text.source_lang or self._settings.source_lang
        target = model.text.target_lang or self._settings.target_lang
        if not (source and target):
            raise InputError(f"{self.location} does not name its languages. Give --source-lang and --target-lang.")
        return source.replace("_", "-"), target.replace("_", "-")

    def refresh(self) -> None:
        """Change to a new version once it is ready. One that cannot be served is reported, and passed over."""
        if not self._watch.has_changed() or self._watch.seen == self._version:
            return
        try:
            version = newest_version(self.location)
            model = version.open(self.location)
            if _tags(self._languages_of(model)) != _tags(self.languages):
                raise InputError("its languages have changed. Restart the server to serve them.")
            self.current = Served(model, self._aids, self._corrections, self.languages, version)
            self._version = version
            log.info(f"now serving {version.folder}")
            gc.collect()
        except (InputError, Unavailable) as error:
            if isinstance(error, Unavailable) and isinstance(self._watch.seen, Version):
                self._watch.seen = None  # so that it is tried again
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

    def __init__(self, location: str) -> None:
        self.location = location
        self.watch = _Watch(location)
        self._folder = open_path(location)
        self._next_reminder = 0.0

    def remind(self) -> None:
        if time.monotonic() < self._next_reminder:
            return
        self._next_reminder = time.monotonic() + REMINDER_SECONDS
        if reason := not_yet(self._folder):
            log.warning(
                f"waiting for {self._folder}, which {reason}. It will be served once `foldwise retrain` has made "
                "a version there. If that is not the path you meant, correct --model."
            )

    def has_new_version(self) -> bool:
        return self.watch.has_changed() and isinstance(self.watch.seen, Version) and self.watch.seen.tag is not None


class Models:
    def __init__(self, run: Run, settings: ServeSettings) -> None:
        self._run = run
        self._settings = settings
        self.followed: list[Followed] = []  # replaced, never changed, since requests read it
        self.awaited: list[Awaited] = []
        for location in settings.model:
            if not_yet(open_path(location)):
                self.awaited.append(Awaited(location))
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
            except (InputError, Unavailable) as error:
                if isinstance(error, Unavailable):
                    awaited.watch.seen = None  # so that it is tried again
                log.warning(f"still waiting for a version of {awaited.location} that can be served: {error}")
                continue
            self.awaited = [store for store in self.awaited if store is not awaited]
            log.info(f"now serving {source} to {target} from {awaited.location}")

    def versions(self) -> list[dict[str, str]]:
        """Name each model's version: its number in a store, or else a value that changes whenever the model does."""
        served = [followed.current for followed in self.followed]
        return [
            {"source": model.languages[0], "target": model.languages[1], "version": model.version} for model in served
        ]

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
