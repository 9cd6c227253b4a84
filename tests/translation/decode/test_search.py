"""The decoder against a search of every derivation, scored straight from the features' definitions."""

import dataclasses
import io
import itertools
import math
import random

import numpy as np
import pytest

from foldwise import Translator
from foldwise.arrays.flat import row
from foldwise.corpus.spelling import arpa_spellings
from foldwise.translation.decode.text import LONGEST_CHUNK
from foldwise.translation.features.anchors import LINKED
from foldwise.translation.lm.arpa import write_arpa
from foldwise.translation.model.folder import open_model
from foldwise.translation.model.layout import WeightLayout
from foldwise.translation.model.model import SearchRules
from foldwise.translation.phrases.merging import MISSING
from foldwise.translation.phrases.table import take
from tests.samples import sentence_pairs
from tests.translation.features import oracle
from tests.translation.lm.oracle import arpa_entries, arpa_score


@pytest.fixture(scope="module")
def model(toy_model):
    opened = open_model(toy_model)
    return dataclasses.replace(opened, tables=[own._replace(pairs=own.shard()) for own in opened.tables], memory=None)


def reweighted(model, seed, **changes):
    """Random weights, under which reordered translations compete."""
    model, rng = dataclasses.replace(model, **changes), random.Random(seed)
    layout = WeightLayout(model)
    weights = layout.named(np.array([rng.uniform(-0.1, 0.3) for _ in range(layout.size)]))
    return dataclasses.replace(model, weights=weights | {"UnknownWordPenalty0": [1.0]})


def options_of(model):
    options = {}
    for number, table in enumerate(model.tables):
        for n in range(len(table.pairs.keys)):
            source, target = (
                tuple(model.vocabulary.words[i] for i in row(side, n))
                for side in (table.pairs.source, table.pairs.target)
            )
            blank = [[math.log(MISSING) * ("|" in name) for name in other.features] for other in model.tables]
            masks = table.pairs.links[table.pairs.target.first[n] : table.pairs.target.first[n + 1]]
            links = {(i, j) for j, mask in enumerate(masks) for i in range(len(source)) if mask >> i & 1}
            own = blank, np.log(table.pairs.reordering[n]), oracle.anchors(len(target), links)
            option = options.setdefault(source, {}).setdefault(target, own)
            option[0][number] = np.log(table.pairs.scores[n])
    return options


def derivations(words, options, limit, covered=frozenset(), end=0):
    gap = min(set(range(len(words) + 1)) - covered)
    if gap == len(words):
        yield []
    for start in range(gap, len(words)):
        for stop in range(start + 1, len(words) + 1):
            span = set(range(start, stop))
            if not span & covered and abs(start - end) <= limit and (start == gap or stop - gap <= limit):
                for target, option in options.get(tuple(words[start:stop]), {}).items():
                    for rest in derivations(words, options, limit, covered | span, stop):
                        yield [(start, stop, target, option), *rest]


def features_of(steps, entries):
    words = [word for _, _, target, _ in steps for word in target]
    reordering, blocks, covered, last, jumps = np.zeros(14), [], set(), None, 0
    for start, end, _, (_, own, _) in steps:
        before = last[:2] if last else (-9, 0)
        by_words = 0 if start == before[1] else 1 if end == before[0] else 2
        top, jump = blocks[-1] if blocks else (-9, 0), 3 if start >= before[1] else 2
        columns = [by_words, 6 + (0 if start == top[1] else 1 if end == top[0] else jump)]
        reordering[columns] += own[columns]
        if last:
            onward = (0 if before[1] not in covered else 3) if jump == 3 else (1 if before[0] - 1 not in covered else 2)
            reordering[[3 + by_words, 10 + onward]] += last[2][[3 + by_words, 10 + onward]]
        blocks.append((start, end))
        while len(blocks) > 1 and (blocks[-2][1] == blocks[-1][0] or blocks[-1][1] == blocks[-2][0]):
            blocks[-2:] = [(min(blocks[-2][0], blocks[-1][0]), max(blocks[-2][1], blocks[-1][1]))]
        jumps, covered, last = jumps + abs(start - before[1]), covered | set(range(start, end)), (start, end, own)
    tables = {
        f"TranslationModel{n}": np.sum([step[3][0][n] for step in steps], axis=0) for n in range(len(steps[0][3][0]))
    }
    return " ".join(words), tables | {
        "WordPenalty0": [-len(words)],
        "PhrasePenalty0": [len(steps)],
        "LexicalReordering0": reordering[:6],
        "LexicalReordering1": reordering[6:],
        "Distortion0": [-jumps],
        "LM0": [arpa_score(entries, words) * math.log(10)],
    }


def context_oracle(model, words):
    """A function from a derivation of these words to the values of the context models."""
    learnt = {feature.function.name: feature.parameters for feature in model.features}
    source = [model.vocabulary.ids[word] for word in words]
    jump_scores = oracle.jump_scores(learnt["jumps"], source, model.classes[0])
    letter_scores = oracle.letter_scores(learnt["letters"], words, len(model.vocabulary))

    mean_length = np.mean([len(word) for _, target in sentence_pairs(400) for word in target.split()])

    def features(steps):
        target = [model.vocabulary.ids[word] for step in steps for word in step[2]]
        phrases = [(start, end, [model.vocabulary.ids[word] for word in words]) for start, end, words, _ in steps]
        anchored = [(start + i, kind) for start, _, _, option in steps for i, kind in option[2]]
        path = [-1, *(i for i, kind in anchored if kind == LINKED), len(words)]
        return {
            "Neural0": [oracle.network_score(learnt["network"], source, target, anchored)],
            "Letters0": [sum(letter_scores[word] for word in target)],
            "Jumps0": [sum(jump_scores[jump] for jump in itertools.pairwise(path))],
            "Fidelity0": oracle.fidelity_values(learnt["traces"], source, phrases),
            "WordLength0": [sum(len(model.vocabulary.words[word]) / mean_length - 1 for word in target)],
        }

    return features


@pytest.mark.parametrize(
    ("seed", "limit", "two_tables"), [(0, 0, False), (1, 2, False), (2, 3, True), (3, 6, False), (4, 6, True)]
)
def test_a_wide_beam_equals_exhaustive_search(model, seed, limit, two_tables):
    (table,), rows = model.tables, np.arange(len(model.tables[0].pairs.keys))
    tables = [table._replace(pairs=take(table.pairs, rows[rows % 3 != k])) for k in (0, 1)] if two_tables else [table]
    model = dataclasses.replace(model, features=(), language_models=model.language_models[:1])
    model = reweighted(model, seed, tables=tables, search=SearchRules(limit, 1000))
    write_arpa(model.language_models[0].ngrams, arpa_spellings(model.vocabulary.words), arpa := io.BytesIO())
    entries, options = arpa_entries(arpa.getvalue().decode()), options_of(model)
    for source, _ in sentence_pairs(3, seed=seed + 50):
        words, best = source.split()[:6], {}
        for steps in derivations(words, options, limit):
            text, features = features_of(steps, entries)
            score = sum(np.dot(values, model.weights[name]) for name, values in features.items())
            best[text] = max(best.get(text, (-np.inf,)), (score, features), key=lambda found: found[0])
        (found,) = Translator(model).nbest([" ".join(words)], 30, pop_limit=20_000)
        assert [one.score for one in found] == pytest.approx(
            sorted((score for score, _ in best.values()), reverse=True)[:30], abs=1e-3
        )
        assert len({one.text for one in found}) == len(found)
        for one in found:
            assert one.score == pytest.approx(best[one.text][0], abs=1e-3)
        for name, values in best[found[0].text][1].items():
            assert found[0].features[name] == pytest.approx(values, abs=1e-3)


@pytest.mark.parametrize("seed", range(3))
def test_so_it_does_with_the_context_models(model, seed):
    """The decoder rounds the network to integers, hence the wider margin."""
    model = reweighted(model, seed, language_models=model.language_models[:1], search=SearchRules(6, 1000))
    write_arpa(model.language_models[0].ngrams, arpa_spellings(model.vocabulary.words), arpa := io.BytesIO())
    entries, words, best = arpa_entries(arpa.getvalue().decode()), sentence_pairs(1, seed)[0][0].split()[:5], {}
    context_features = context_oracle(model, words)
    options = options_of(model)
    for steps in derivations(words, options, 6):
        text, features = features_of(steps, entries)
        features |= context_features(steps)
        score = sum(np.dot(values, model.weights[name]) for name, values in features.items())
        best[text] = max(best.get(text, -np.inf), score)
    (found,) = Translator(model).nbest([" ".join(words)], 30, pop_limit=20_000)
    assert [one.score for one in found] == pytest.approx(sorted(best.values(), reverse=True)[:30], abs=0.03)
    assert [one.score for one in found] == pytest.approx([best[one.text] for one in found], abs=0.03)
    for one in found:  # these two are exact, and a small weight must not hide an error in them
        chosen = [
            (start, end, tuple(target.split()), options[tuple(source.split())][tuple(target.split())])
            for start, end, source, target in one.phrases
        ]
        for name in ("Jumps0", "Letters0"):
            assert one.features[name] == pytest.approx(context_features(chosen)[name], abs=1e-3)


@pytest.mark.parametrize("pop_limit", [1, 7, 400])
def test_features_and_segmentations_explain_every_score(model, pop_limit):
    model = reweighted(model, pop_limit)
    lines = [f"{one} zzz {other}" for (one, _), (other, _) in zip(sentence_pairs(10, 1), sentence_pairs(10, 2))]
    for line, found in zip(lines, Translator(model).nbest(lines, 10, pop_limit=pop_limit)):
        for one in found:
            assert sum(np.dot(values, model.weights[name]) for name, values in one.features.items()) == pytest.approx(
                one.score, abs=1e-3
            )
            assert " ".join(target for *_, target in one.phrases) == one.text
            assert " ".join(source for _, _, source, _ in sorted(one.phrases)) == line


def test_a_translation_does_not_depend_on_its_batch(model):
    translator, lines = Translator(reweighted(model, 9)), [source for source, _ in sentence_pairs(20, 3)]
    assert translator.nbest(lines, 3, pop_limit=5) == [translator.nbest([line], 3, pop_limit=5)[0] for line in lines]


def test_unknown_words_pass_through_and_blank_lines_stay_blank(model):
    lines = ["le chat voit Zoé .", "", " \t", "<s> ||| 😀"]
    assert Translator(model).translate(lines) == ["the cat sees Zoé .", "", "", "<s> ||| 😀"]
    assert Translator(model).translate([]) == []
    with pytest.raises(TypeError, match="list of sentences"):
        Translator(model).translate("le chat")


def test_a_very_long_sentence_is_translated_in_pieces(model):
    (found,) = Translator(model).nbest(["le chat voit un pont . " * 300 + "x " * (3 * LONGEST_CHUNK)], 2, pop_limit=20)
    assert [one.text for one in found] == [("the cat sees a bridge . " * 300 + "x " * (3 * LONGEST_CHUNK)).strip()]
    assert max(end for _, end, _, _ in found[0].phrases) == 1800 + 3 * LONGEST_CHUNK
