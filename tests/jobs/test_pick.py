import dataclasses
import shutil
from typing import get_args

import openpyxl
import pytest
from lxml import etree

from foldwise import InputError, Translator
from foldwise.arrays.flat import row
from foldwise.selection import picking
from foldwise.selection.settings import StrategyName
from foldwise.selection.strategies import STRATEGIES, THESIS_WEIGHTS
from foldwise.translation.model.folder import open_model
from tests.samples import read_lines, sentence_pairs, write_corpus, write_lines
from tests.selection import oracle

TRAINED = [source.split() for source, _ in sentence_pairs(400)]
FRESH = [source for source, _ in sentence_pairs(12, seed=5) if source.split() not in TRAINED]
NOVEL = ["le zèbre rayé voit un chat .", "un zèbre rayé quitte la savane sèche .", "ce chien suit le zèbre .", "savane"]
POOL = [*FRESH, *NOVEL]
WORDS = [line.split() for line in POOL]
AWKWARD = [
    '=HYPERLINK("x") chat',
    "-le chat",
    '"=1+1" dit le chien',
    "'=déjà gardé",
    " @chat <b>&amp;</b>",
    "un\tpont\x07 vert",
]


@pytest.fixture
def pick(job, toy_model, tmp_path):
    def run(*flags, lines=POOL, model=toy_model):
        pool, output = write_lines(tmp_path / "pool", lines), tmp_path / "batch.tsv"
        run.facts = job("pick", "--model", model, "--pool", pool, "--output", output, "--pop-limit", 100, *flags)
        return [int(line.split("\t")[0]) - 1 for line in read_lines(output)]

    return run


def assert_ranked(rows, scores):
    assert sorted(rows) == list(range(len(scores)))
    assert [scores[i] for i in rows] == pytest.approx(sorted(scores, reverse=True))


def test_every_name_has_a_strategy():
    assert set(get_args(StrategyName)) == set(STRATEGIES)


@pytest.mark.parametrize(
    ("strategy", "score"),
    [
        ("length", len),
        ("similarity", lambda own: -oracle.coverage(own, TRAINED, THESIS_WEIGHTS)),
        ("geom-ngram", lambda own: oracle.ngram_utility(own, WORDS, TRAINED, THESIS_WEIGHTS, True)),
        ("arith-ngram", lambda own: oracle.ngram_utility(own, WORDS, TRAINED, THESIS_WEIGHTS, False)),
    ],
)
def test_strategies_of_the_source_alone(pick, strategy, score):
    assert_ranked(pick("--strategy", strategy, "--count", 99, "--partitions", 2), list(map(score, WORDS)))


@pytest.mark.parametrize("strategy", ["geom-phrase", "arith-phrase", "model1-elpr", "model2-elpr", "model1-lepr"])
def test_strategies_of_phrases(pick, toy_model, strategy):
    model = dataclasses.replace(open_model(toy_model), memory=None)
    pairs, words = model.tables[0].shard(), model.vocabulary.words
    table = {tuple(words[w] for w in row(pairs.source, i)): float(pairs.counts[i, 1]) for i in range(len(pairs.keys))}
    offers = []
    for own, found in zip(WORDS, Translator(model).nbest(POOL, 10, pop_limit=100)):
        spans = {(*own[a:b], a) for one in found for a, b, _, _ in one.phrases}
        marked = " ".join("|" if (word,) in table else word for word in own).split("|")
        offers.append(
            ([s[:-1] for s in spans if s[:-1] in table], [tuple(run.split()) for run in marked if run.strip()])
        )
    if strategy.startswith("model"):
        expected = oracle.latent_utility(offers, table, "lepr" in strategy)
    else:
        expected = oracle.phrase_utility(offers, table, "geom" in strategy)
    assert_ranked(pick("--strategy", strategy, "--count", 99, "--nbest", 10), expected)


ANIMALS = ["zèbre gnou", "gnou zèbre", "okapi lynx", "lynx okapi ours", "zèbre gnou !", "le chat", "chat le"]


def test_the_default_discounts_what_training_or_the_batch_already_has(pick):
    """Biçici and Yuret (2011): by frequency alone, the three lines with zebras would come first."""
    assert pick("--count", 2, lines=ANIMALS) == [0, 2]
    assert pick("--count", 2, "--decay", 1, lines=ANIMALS[:5]) == [0, 1]
    assert 5 not in pick("--count", 5, lines=ANIMALS)


@pytest.mark.parametrize("strategy", ["decay", "geom-ngram"])
def test_a_sample_says_what_is_wanted_and_is_not_picked(pick, tmp_path, strategy):
    sample = write_lines(tmp_path / "sample", ["un ours", "", "okapi ours", "ours ours"])
    flags = ["--strategy", strategy, "--ngram-weights", 1, 1]
    assert pick("--count", 1, *flags, lines=ANIMALS) != [3]
    rows = pick("--count", 99, "--against", sample, *flags, "--partitions", 2, lines=ANIMALS)
    assert rows[0] == 3 and sorted(rows) == list(range(len(ANIMALS)))
    assert pick.facts["lines_read"] == len(ANIMALS) and not pick.facts["skipped"]
    with pytest.raises(InputError, match="--against weighs n-grams"):
        pick("--count", 1, "--against", sample, "--strategy", "length")


def test_strategies_of_translations(pick, tmp_path):
    novel = set(range(len(FRESH), len(POOL)))
    assert set(pick("--strategy", "confidence", "--count", 4)) == novel
    assert len(set(pick("--strategy", "has", "--count", 6, "--round", 2))) == 6
    assert set(pick("--strategy", "combined", "--combination", 1, 1, 0, 0, "--count", 4)) == novel
    scrambled = "noir le voit . un chat pont"  # comes back in another order, while unknown words survive the round trip
    assert pick("--strategy", "reverse", "--count", 1, lines=[*FRESH[:3], scrambled]) == [3]
    dev = write_corpus(tmp_path, sentence_pairs(12, seed=9), "dev", "dev-")
    pick("--strategy", "combined", "--count", 4, "--climb-steps", 1, *dev)
    assert len(pick.facts["combination"]) == 4


def test_a_combination_from_ranks_prefers_what_raised_bleu(pick, tmp_path, monkeypatch):
    """Here a trial's BLEU is the number of zebras that it picked."""
    monkeypatch.setattr(picking, "with_pairs", lambda run, system, pairs, _: trials.append(pairs) or system)
    trials = []

    def zebras(*_):
        spelt = [trials[-1].source_words[word] for own in trials[-1].blocks.collect() for word in own.source.items]
        return [{"bleu": {"score": spelt.count("zèbre")}}, []]

    monkeypatch.setattr(picking, "score", zebras)
    offered = [*sentence_pairs(7, seed=9), *((line, "a zebra") for line in NOVEL[:3])]
    dev = write_corpus(tmp_path, [pair for pair in offered for _ in range(2)], "dev", "dev-")
    rows = pick("--strategy", "combined", "--combination-by", "ranks", "--climb-steps", 5, "--count", 3, *dev)
    assert set(rows) <= set(range(len(FRESH), len(POOL)))


def test_a_models_own_translations_hide_no_unknown_words(job, pick, toy_model, tmp_path):
    flags = ["--monolingual", write_lines(tmp_path / "text", POOL), "--selection", "all", "--rounds", 1]
    plain = shutil.copytree(toy_model, tmp_path / "plain")
    (plain / "data/dev.json").write_text("[]")
    job("selftrain", "--model", plain, *flags, "--output", tmp_path / "adapted")
    assert len(open_model(tmp_path / "adapted").tables) == 2
    flags = ["--strategy", "geom-phrase", "--count", 99, "--nbest", 5]
    assert pick(*flags, model=tmp_path / "adapted") == pick(*flags)


def test_random_depends_on_the_seed_alone(pick):
    one = pick("--strategy", "random", "--count", 8)
    assert (
        one
        == pick("--strategy", "random", "--count", 8, "--partitions", 3)
        != pick("--strategy", "random", "--count", 8, "--seed", 2)
    )


def test_lines_that_are_never_picked(pick, tmp_path):
    lines = ["", NOVEL[0], " ".join(TRAINED[7]), NOVEL[0], "mot " * 101, NOVEL[1], NOVEL[2]]
    out = write_lines(tmp_path / "out.tsv", [f"3\t{NOVEL[1]}\t"])
    assert sorted(pick("--count", 9, "--exclude", out, lines=lines)) == [1, 6]
    assert pick.facts["skipped"] == {"blank": 1, "too long": 1, "already translated": 1, "excluded": 1, "repeated": 1}
    assert pick("--count", 9, lines=lines[2:3]) == []


def fill_in(path):
    """As a translator's program would, after checking that nothing is a formula. The last sentence is left blank."""
    if path.suffix == ".tsv":
        rows = [line.split("\t") for line in read_lines(path)]
        assert all(len(own) == 3 and own[1].lstrip()[0] not in '=+-@"' and not own[2] for own in rows)
        write_lines(path, ["\t".join(own) + "the cat" * (own is not rows[-1]) for own in rows])
    elif path.suffix == ".xlsx":
        book = openpyxl.load_workbook(path)
        for _, source, target in list(book.active.iter_rows(min_row=2))[:-1]:
            assert source.data_type == "s" and target.number_format == "@"
            target.value = "the cat"
        book.save(path)
    else:
        tree = etree.parse(path)
        for target in list(tree.iter("{*}target"))[:-1]:
            target.text = "the cat"
        tree.write(path)


@pytest.mark.parametrize("name", ["batch.tsv", "batch.xlsx", "batch.xlf"])
def test_a_filled_batch_trains_and_is_not_picked_again(job, pick, toy_model, tmp_path, name):
    batch, lines = tmp_path / "sent" / name, [*(line.replace("\x07", "") for line in AWKWARD), "fin"]
    command = [
        "pick",
        "--model",
        toy_model,
        "--pool",
        write_lines(tmp_path / "awkward", [*AWKWARD, "fin"]),
        "--output",
        batch,
    ]
    job(*command, "--count", 9, "--strategy", "length")
    fill_in(batch)
    with pytest.raises(InputError, match="holds 6 translations"):
        job(*command, "--count", 9)
    quick = ["--estimator", "heuristic", "--aligner", "ibm1", "--align-iterations", 1, "--tokenizer", "none"]
    facts = job("train", "--corpus", batch, "--source-lang", "fr", *quick, "--model", tmp_path / "model")
    assert (facts["pairs_kept"], facts["dropped"]) == (6, {"empty target": 1})
    assert pick("--count", 9, lines=lines, model=tmp_path / "model") == [6]


def test_a_translation_that_training_drops_is_not_asked_for_again(job, pick, tmp_path):
    targets = ["word " * 101, "zebra", "", "savannah"]
    corpus, model = write_corpus(tmp_path, [*sentence_pairs(5), *zip(NOVEL, targets)]), tmp_path / "model"
    quick = ["--estimator", "heuristic", "--aligner", "ibm1", "--align-iterations", 1]
    facts = job("train", *corpus, *quick, "--max-ratio", 4, "--partitions", 2, "--model", model)
    assert facts["dropped"] == {"too long": 1, "length ratio": 1, "empty target": 1}
    assert pick("--count", 9, lines=NOVEL, model=model) == [2]
    (model / "data/unused.parquet").unlink()
    assert Translator.load(model).translate(["savane"]) == ["savannah"]
    with pytest.raises(InputError, match=r"unused\.parquet is missing or changed"):
        pick("--count", 9, model=model)


def test_several_source_languages(job, toy_model, tmp_path):
    other = [*NOVEL, *FRESH]  # not the same text, so that each language has its own favourites

    def picked(*flags, second=other):
        pools = write_lines(tmp_path / "one", POOL), write_lines(tmp_path / "two", second)
        job(
            "pick",
            "--model",
            toy_model,
            toy_model,
            "--pool",
            *pools,
            "--count",
            4,
            "--output",
            tmp_path / "out",
            *flags,
        )
        return {int(line.split("\t")[0]) - 1 for line in read_lines(tmp_path / "out")}

    assert picked("--strategy", "similarity", "--protocol", "alternate", "--round", 2) == {0, 1, 2, 3}
    assert picked("--strategy", "similarity", "--language-weights", 1, 0) == set(range(len(FRESH), len(POOL)))
    for protocol in ("disagree-center", "disagree-pairwise"):
        assert picked("--protocol", protocol, second=[*POOL[:2], *NOVEL, *POOL[6:]]) == {2, 3, 4, 5}
    with pytest.raises(InputError, match="two has 1 fewer lines"):
        picked(second=other[1:])


def test_a_model_without_its_data(pick, toy_model, tmp_path):
    model = shutil.copytree(toy_model, tmp_path / "model")
    (model / "data/part-00000.parquet").write_bytes(b"PAR1")
    with pytest.raises(InputError, match=r"part-00000\.parquet is missing or changed"):
        pick("--count", 1, model=model)
    shutil.rmtree(model / "data")
    assert pick("--count", 1, "--strategy", "length", model=model)
    with pytest.raises(InputError, match="does not hold the pairs"):
        pick("--count", 1, model=model)
