"""A folder or a glob may hold files of other languages."""

import pytest

from foldwise.cluster.run import Run
from foldwise.corpus.reading import CorpusFiles
from foldwise.corpus.settings import CorpusSettings
from foldwise.errors import InputError
from foldwise.formats import reading as corpora
from foldwise.formats.common.records import ReadingState
from foldwise.formats.common.settings import FormatSettings
from foldwise.progress import log
from foldwise.settings import RunSettings

FRENCH = {
    "a.tmx": '<tmx><header srclang="en"/><body><tu><tuv xml:lang="en"><seg>cat</seg></tuv>'
    '<tuv xml:lang="fr"><seg>chat</seg></tuv></tu></body></tmx>',
    "a.xlf": '<xliff version="1.2"><file source-language="en" target-language="fr"><body><trans-unit id="1">'
    "<source>cat</source><target>chat</target></trans-unit></body></file></xliff>",
    "a.po": 'msgid ""\nmsgstr "Language: fr\\n"\n\nmsgid "cat"\nmsgstr "chat"\n',
    "a.tsv": "en\tfr\ncat\tchat\n",
    "a.jsonl": '{"en": "cat", "fr": "chat"}\n',
    "a.tbx": '<martif><termEntry><langSet xml:lang="en"><tig><term>cat</term></tig></langSet>'
    '<langSet xml:lang="fr"><tig><term>chat</term></tig></langSet></termEntry></martif>',
}


@pytest.fixture
def warnings(monkeypatch):
    said = []
    monkeypatch.setattr(log, "warning", said.append)
    return said


def targets(location, source_lang="en"):
    reading = ReadingState(FormatSettings(), source_lang, "de", None)
    with Run(RunSettings()) as storage:
        files = corpora.corpus_files(storage, str(location), reading.settings)
        return [target for file in files for batch in corpora.read(file, reading) for target in batch["target"]]


@pytest.mark.parametrize("name", FRENCH)
@pytest.mark.parametrize("pattern", ["", "*"])
def test_a_file_that_lacks_the_languages_is_passed_over(tmp_path, warnings, name, pattern):
    (tmp_path / name).write_text(FRENCH[name])
    (tmp_path / "b.tsv").write_text("en\tde\ncat\tKatze\n")
    assert targets(tmp_path / pattern) == ["Katze"]
    (warning,) = warnings
    assert warning.startswith(f"passing over {tmp_path / name}: ")


@pytest.mark.parametrize("name", ["a.tmx", "a.xlf", "a.po", "a.tsv", "a.jsonl"])
def test_named_alone_it_is_an_error(tmp_path, name):
    (tmp_path / name).write_text(FRENCH[name])
    with pytest.raises(InputError, match="fr"):
        targets(tmp_path / name)


def test_other_faults_in_a_folder_stay_errors(tmp_path):
    (tmp_path / "a.tmx").write_text(FRENCH["a.tmx"][:-10])
    with pytest.raises(InputError, match="not well-formed"):
        targets(tmp_path)


def test_the_shared_memories(data, warnings):
    assert len(targets(data / "faults/training/memories", source_lang=None)) == 2
    assert warnings[0].endswith("fr-only.tmx: it has no unit in both en and de: its languages are en, fr.")


def test_executors_pass_over_it_too(spark, view, tmp_path):
    (tmp_path / "a.tmx").write_text(FRENCH["a.tmx"])
    (tmp_path / "b.tsv").write_text("en\tde\ncat\tKatze\n")
    with Run(RunSettings(), spark) as run:
        files = CorpusFiles(run, CorpusSettings(corpus=[view], source_lang="en", target_lang="de"))
        assert files.remote.tables(files.reading).pairs == 1
