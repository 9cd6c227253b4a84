"""The dev set of a training job: two line-parallel files, files in any corpus format, or both."""

from foldwise.cluster.run import Run
from foldwise.corpus.reading import read_small
from foldwise.corpus.settings import CleaningSettings
from foldwise.files.manifest import fingerprint
from foldwise.formats import reading as corpora
from foldwise.formats.common.records import ReadingState
from foldwise.formats.whole import read_pairs
from foldwise.translation.training.settings import TrainSettings


class DevFiles:
    def __init__(self, run: Run, settings: TrainSettings) -> None:
        self._settings = settings
        self._lines = read_small(run, "dev", settings.dev_source, settings.dev_target, settings)
        self._files = run.protect(
            file for location in settings.dev_corpus for file in corpora.corpus_files(run, location, settings)
        )
        self.fingerprints = self._lines.fingerprints + [fingerprint(file, "dev_corpus") for file in self._files]

    def pairs(self, corpus: CleaningSettings) -> list[tuple[str, str]]:
        """Return the pairs in the direction of the corpus, whose files may have named its languages."""
        reading = ReadingState(self._settings, corpus.source_lang, corpus.target_lang, corpus.tokenizer)
        return self._lines.pairs + read_pairs(self._files, reading, "dev set")
