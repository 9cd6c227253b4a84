"""The models that are served, each in its newest version."""

import contextlib
import gc
from collections.abc import Sequence
from pathlib import Path

from foldwise.cluster.run import Run
from foldwise.documents.pages import pieces_of
from foldwise.documents.pieces import Encoding
from foldwise.documents.translator import Translator
from foldwise.errors import InputError
from foldwise.files.manifest import MANIFEST
from foldwise.files.paths import local_path
from foldwise.formats.records import best_match, tag
from foldwise.progress import log
from foldwise.serving.detection import Profile, profile_of
from foldwise.serving.insight import explain
from foldwise.serving.settings import ServeSettings
from foldwise.text.checks import is_sound
from foldwise.translation.memory.aids import Aids, open_aids, open_corrections, write_aids
from foldwise.translation.memory.corrections import Corrections
from foldwise.translation.model.folder import open_model
from foldwise.translation.model.model import Model
from foldwise.translation.segments.engine import Engine
from foldwise.translation.versions.pointer import local_model


class Served(Translator):
    """One version of a model. A request keeps the one that it began with."""

    def __init__(self, model: Model, aids: Aids, corrections: Corrections | None) -> None:
        super().__init__(model, aids, corrections)
        words = model.vocabulary
        self.profiles = [profile_of(words.words, own) for own in (words.source_counts, words.target_counts)]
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

    def lines(self, texts: Sequence[str]) -> list[str]:
        """A blank text comes back as it is, and line breaks stay even with a model of tokenised text."""
        if self._engine.model.text.tokenizer != "none":
            return [own.text or text for text, own in zip(texts, self.segments(texts), strict=True)]
        cut = [
            [text] if known else text.split("\n")
            for text, known in zip(texts, self._corrections.exact(texts), strict=True)
        ]
        done = iter(self.segments([line for own in cut for line in own]))
        return ["\n".join(next(done).text or line for line in own) for own in cut]

    def html(self, fragments: Sequence[str]) -> list[str]:
        pages = [list(pieces_of(own, "q", Encoding(b"", "utf-8"))) for own in fragments]
        texts = [text for page in pages for piece in page for text in piece.texts]
        done = iter(self._run(texts, lambda batch: self._engine.translate(batch, "document"), 1, None))
        written = [b"".join(own.write([next(done) for _ in own.texts]) for own in page).decode() for page in pages]
        return [
            corrected
            if corrected and is_sound(source, corrected) and source.count("<") == corrected.count("<")
            else own
            for source, corrected, own in zip(fragments, self._corrections.exact(fragments), written, strict=True)
        ]


class Followed:
    """A model's folder or a store."""

    def __init__(self, location: str, run: Run, settings: ServeSettings) -> None:
        if local_path(location) is None:
            raise InputError(f"{location} is not on this machine. Copy the model here, or mount its folder.")
        self.location, self._defaults = location, (settings.source_lang, settings.target_lang)
        self._seen = self._stamp()
        model = open_model(local_model(location), location)
        self.languages = self._languages_of(model)
        direction = (*self.languages, model.text.tokenizer)
        self._aids = open_aids(write_aids(run, _glossaries(run, settings, self.languages), (), direction))
        self._corrections = open_corrections(settings.corrections, direction) if settings.corrections else None
        self.current = Served(model, self._aids, self._corrections)

    def _languages_of(self, model: Model) -> tuple[str, str]:
        source, target = model.text.source_lang or self._defaults[0], model.text.target_lang or self._defaults[1]
        if not (source and target):
            raise InputError(f"{self.location} does not name its languages. Give --source-lang and --target-lang.")
        return source.replace("_", "-"), target.replace("_", "-")

    def _stamp(self) -> tuple[Path, int, int] | None:
        with contextlib.suppress(OSError, InputError):
            facts = ((folder := local_model(self.location)) / MANIFEST).stat()
            return folder, facts.st_ino, facts.st_mtime_ns
        return None

    def refresh(self) -> None:
        """Change to a new version once it is ready. One that cannot be served is reported, and passed over."""
        if (stamp := self._stamp()) == self._seen:
            return
        self._seen = stamp
        try:
            model = open_model(stamp[0] if stamp else local_model(self.location), self.location)
            if [*map(tag, self._languages_of(model))] != [*map(tag, self.languages)]:
                raise InputError("its languages have changed. Restart the server to serve them.")
            self.current = Served(model, self._aids, self._corrections)
            log.info(f"now serving {stamp[0] if stamp else self.location}")
            gc.collect()
        except InputError as error:
            log.warning(f"the earlier version of {self.location} is still served: {error}")


def _glossaries(run: Run, settings: ServeSettings, languages: tuple[str, str]) -> list[str]:
    """With several models, each gets the glossaries that have its languages or name none."""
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


class Models:
    def __init__(self, run: Run, settings: ServeSettings) -> None:
        self.every = [Followed(location, run, settings) for location in settings.model]
        seen: dict[tuple[str, ...], str] = {}
        for own in self.every:
            if (key := tuple(map(tag, own.languages))) in seen:
                raise InputError(
                    f"{seen[key]} and {own.location} both go from {key[0]} to {key[1]}. Serve one of them."
                )
            seen[key] = own.location

    def targets(self) -> dict[str, list[str]]:
        """Every language, with those that it can be translated into."""
        codes = dict.fromkeys(code for own in self.every for code in own.languages)
        return {code: [own.languages[1] for own in self.every if own.languages[0] == code] for code in codes}

    def profiles(self) -> dict[str, Profile]:
        return {code: own.current.profiles[side] for own in self.every for side, code in enumerate(own.languages)}

    def into(self, target: str) -> dict[str, Served]:
        """By their source languages. `pt` is served by a model into `pt-BR`, and the other way round."""
        codes = [own.languages[1] for own in self.every]
        best = best_match(target, codes)
        return {
            own.languages[0]: own.current for own in self.every if best is not None and own.languages[1] == codes[best]
        }
