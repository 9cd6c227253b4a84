import random

import pytest

from foldwise.metrics.error_rates import word_errors
from foldwise.translation.memory.building import open_memory, write_small_memory
from foldwise.translation.memory.index import exact_matches, fuzzy_matches


def test_the_nearest_match_is_that_of_a_scan(tmp_path):
    rng, words = random.Random(0), [a + b for a in "bcdfghjk" for b in "aeiou"]
    sources = [rng.choices(words, k=rng.randint(4, 12)) for _ in range(500)]
    write_small_memory(tmp_path, [(" ".join(own), f"é{number}") for number, own in enumerate(sources)])
    memory, queries = (
        open_memory(tmp_path),
        [[rng.choice(words) if at == 2 else word for at, word in enumerate(own)] + ["x"] for own in sources[:80]],
    )
    for query, found in zip(queries, fuzzy_matches(memory, [" ".join(own).title() + "!" for own in queries], 2)):
        best = max(1 - word_errors(query, own) / max(len(query), len(own)) for own in sources)
        assert found[0].rate == pytest.approx(best) and sources[int(found[0].target[1:])] == found[0].source.split()
    assert exact_matches(memory, [" ".join(sources[7]), " ".join(sources[7]) + " ", "", "\ud800"]) == [
        "é7",
        None,
        None,
        None,
    ]
    assert fuzzy_matches(memory, ["nothing like it", ""], 2) == [[], []]


def test_a_paragraphs_sentences_match_alone_if_they_pair_up(tmp_path):
    pairs = [
        ("It failed. Try %s again.\n", "Es schlug fehl. Nochmal %s versuchen.\n"),
        ("Stop. Wait for 3 days.", "3 Tage warten. Halt."),
        ("Go on. Be quick.", "Schnell weiter."),
        ("It failed. Sorry.", "Es schlug fehl. Schade."),
        ("It failed.", "Misslungen."),
    ]
    write_small_memory(tmp_path, pairs, ("en", "de"))
    found = exact_matches(open_memory(tmp_path), ["Try %s again.", "Sorry.", "Stop.", "Go on.", "It failed."])
    assert found == ["Nochmal %s versuchen.", "Schade.", None, None, "Misslungen."]
