"""Which of a source's translations a memory keeps: a correction, then the newest, then the commonest."""

import pytest

from foldwise.cluster.run import Run
from foldwise.corpus.cleaning import clean, records_table
from foldwise.corpus.settings import CleaningSettings
from foldwise.formats import reading as corpora
from foldwise.formats.common.records import CORRECTED, ReadingState
from foldwise.formats.common.settings import FormatSettings
from foldwise.formats.tables.corrections import Journal
from foldwise.settings import RunSettings
from foldwise.storage.paths import InputFile
from foldwise.translation.memory.aids import open_aids, write_aids
from foldwise.translation.memory.building import best_translations, keyed
from foldwise.translation.memory.index import exact_matches

SOURCE = "Sign in to your account."
OLD = 'changedate="20120101T000000Z"'
NEW = 'changedate="20260601T000000Z"'


def unit(target, on_unit="", on_variant=""):
    return (
        f'<tu {on_unit}><tuv xml:lang="en"><seg>{SOURCE}</seg></tuv>'
        f'<tuv xml:lang="de" {on_variant}><seg>{target}</seg></tuv></tu>'
    )


def write_tmx(folder, units):
    (folder / "memory.tmx").write_text(f'<tmx><header srclang="en"/><body>{"".join(units)}</body></tmx>')
    return folder / "memory.tmx"


def remembered(*locations):
    with Run(RunSettings()) as storage:
        memory = open_aids(write_aids(storage, (), locations, ("en", "de", "moses"))).memory
        return exact_matches(memory, [SOURCE])[0]


@pytest.mark.parametrize(
    "units",
    [
        [unit("Ja.", NEW), unit("Nein.", OLD), unit("Nein.", OLD)],
        [unit("Ja.", OLD), unit("Nein."), unit("Nein.")],
        [unit("Ja.", OLD, NEW), unit("Nein.", NEW, OLD)],
        [unit("Ja.", 'creationdate="2020-01-01"'), unit("Nein.", OLD, 'creationdate="20250101T000000Z"')],
        [unit("Ja.", NEW), unit("Ja.", OLD), unit("Nein.", NEW)],
        [unit("Ja."), unit("Ja."), unit("Nein.", 'changedate="yesterday"')],
    ],
)
def test_the_newest_wins_and_then_the_commonest(tmp_path, units):
    assert remembered(write_tmx(tmp_path, units)) == "Ja."


def test_the_shared_dated_memory(data):
    assert remembered(data / "faults/training/memories/dated.tmx") == "Melden Sie sich bei Ihrem Konto an."


def test_a_correction_beats_all_copies_in_training_and_as_a_memory(tmp_path):
    journal = Journal(tmp_path / "corrections", "en", "de")
    journal.add(f"{SOURCE} Then wait a while.", "Bitte bei dem Konto anmelden. Dann etwas warten.")
    copies = write_tmx(tmp_path, [unit("Logge dich ein.", NEW)] * 3)
    assert remembered(journal.path.parent, copies) == "Bitte bei dem Konto anmelden."

    reading = ReadingState(FormatSettings(), "en", "de", None)
    batches = [next(corpora.read(InputFile(str(path), path), reading)) for path in (journal.path, copies)]
    columns = {name: batches[0][name] + batches[1][name] for name in batches[0]}
    block = clean(records_table(line=[1, 2, 3, 4], file=0, **columns), CleaningSettings(), linked=False)
    assert block.pairs["recency"].to_pylist() == [CORRECTED, *[1_780_272_000] * 3]
    entries = best_translations(keyed(block.written, ("en", "de"))).to_pylist()
    assert [entry["target"] for entry in entries if entry["source"] == SOURCE] == ["Bitte bei dem Konto anmelden."]
