"""The dev set of a training job: two line-parallel files, files in any corpus format, or both."""

from collections import Counter

from foldwise.cluster.run import Run
from foldwise.corpus.reading import read_small, records_table
from foldwise.corpus.settings import CleaningSettings
from foldwise.errors import InputError
from foldwise.files.manifest import fingerprint
from foldwise.files.parallel import names
from foldwise.formats import registry
from foldwise.formats.records import Reading
from foldwise.progress import log
from foldwise.translation.settings import TrainSettings


class DevFiles:
    def __init__(self, run: Run, settings: TrainSettings) -> None:
        # --format is for the corpus. It names a dev file's format only if nothing else does.
        self._named, self._detected = settings, settings.model_copy(update={"format": None})
        self._lines = read_small(run, "dev", settings.dev_source, settings.dev_target, settings)
        self._files = run.protect(f for own in settings.dev_corpus for f in registry.corpus_files(run, own, settings))
        self.fingerprints = self._lines.fingerprints + [fingerprint(file, "dev_corpus") for file in self._files]

    def pairs(self, corpus: CleaningSettings) -> list[tuple[str, str]]:
        """In the direction of the corpus, whose own files may have named its languages."""
        pairs: list[tuple[str, str]] = []
        dropped: Counter[str] = Counter()
        for file in self._files:
            settings = self._detected if registry.format_of(file, self._detected) else self._named
            for batch in registry.read(
                file, Reading(settings, corpus.source_lang, corpus.target_lang, corpus.tokenizer)
            ):
                table = records_table(**batch).select(["source", "target", "reason"])
                for source, target, reason in zip(*table.to_pydict().values(), strict=True):
                    if reason or not (source.strip() and target.strip()):
                        dropped[reason or "with an empty side"] += 1
                    else:
                        pairs.append((source, target))
        if self._files and not pairs:
            raise InputError(f"the dev set {names(self._files)} has no translated pair. Check the files.")
        if dropped:
            counts = ", ".join(f"{count:,} {reason}" for reason, count in dropped.most_common())
            log.warning(f"left out of the dev set {names(self._files)}: {counts}.")
        return self._lines.pairs + pairs
