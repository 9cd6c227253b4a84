import pytest

from foldwise.arrays.flat import join, ragged
from foldwise.arrays.keys import hash_rows
from foldwise.cluster.run import Run
from foldwise.em.settings import EmSettings
from foldwise.labelling import stages
from foldwise.labelling.conll import chunks
from foldwise.labelling.settings import PatternSettings
from foldwise.settings import RunSettings
from tests.labelling.oracle import runs
from tests.samples import input_file


@pytest.fixture
def learn(spark, tmp_path):
    """The probability of each of some patterns, or by default of all."""
    with Run(RunSettings(partitions=2), spark) as run:

        def learnt(sentences, wanted=None, **settings):
            text = "".join("".join(f"{word} {label}\n" for word, label in own) + "\n" for own in sentences)
            corpus = learnt.corpus = stages.read_labelled(
                run, chunks([input_file(tmp_path, "t", text)], None), (1, 2), 1, "t"
            )
            learnt.tables = stages.weigh(corpus, PatternSettings(**settings), EmSettings(iterations=2, tolerance=0), 1)[
                0
            ]
            table, patterns = (
                join(learnt.tables.collect()),
                wanted or {p for own in sentences for p in runs(own, settings["max_pattern_length"])},
            )
            found = {
                (key, *row[row >= 0].tolist()): own for key, row, own in zip(table.keys, table.labels, table.weight)
            }
            assert wanted or len(table.keys) == len(patterns)
            keys = hash_rows(ragged(corpus.terminals.number(word for word, _ in own) for own in patterns))
            return {
                own: found[key, *(corpus.labels.index(label) for _, label in own)] for own, key in zip(patterns, keys)
            }

        yield learnt
