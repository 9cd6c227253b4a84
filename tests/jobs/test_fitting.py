"""The defaults that fit themselves to a corpus, on model-made languages that each call for one of them."""

import json
import random
import re

import pytest
from sacrebleu.metrics import BLEU

from foldwise import InputError, Translator
from foldwise.translation.features.registry import FEATURE_FUNCTIONS
from tests.samples import checksums, read_lines, sentence_pairs, write_corpus, write_lines

QUICK = ["--hold-out", 0, "--align-iterations", 3]


def chosen(facts):
    return {choice["setting"]: choice["value"] for choice in facts["choices"]}


def share_right(model, pairs):
    sources, targets = zip(*pairs)
    return sum(one == other for one, other in zip(Translator.load(model).translate(sources), targets)) / len(pairs)


def glued(count, seed):
    """Each source word is four morphemes, which the target spells apart. Nearly all words are new."""
    rng, pairs = random.Random(seed), []
    slots = [[c + v + end for c in "бвгд" for v in "аоуи"] for end in "клмн"]
    meaning = {own: own.translate(str.maketrans("бвгдаоуиклмн", "bvgdaouiklmn")) for slot in slots for own in slot}
    for _ in range(count):
        words = [[rng.choice(slot) for slot in slots] for _ in range(3)]
        pairs.append((" ".join(map("".join, words)), " ".join(meaning[own] for word in words for own in word)))
    return pairs


def test_a_source_of_rare_words_is_cut_and_the_export_says_so(job, tmp_path):
    corpus, model = write_corpus(tmp_path, glued(7000, 0)), tmp_path / "m"
    facts = job("train", *corpus, *QUICK, "--tokenizer", "none", "--extras", "counts", "subwords", "--model", model)
    assert chosen(facts)["subword_sides"] == "source" and facts["unknown_share"] > 0.5
    assert share_right(model, glued(40, 1)) > 0.8
    assert Translator.load(model).translate(["Zoë 12"]) == ["Zoë 12"]
    with pytest.raises(InputError, match="subwords"):
        job("convert", "--model", model, "--to-moses", tmp_path / "moses")
    job("convert", "--model", model, "--to-moses", tmp_path / "moses", "--leave-out-unsupported")
    assert "subwords" in read_lines(tmp_path / "moses/foldwise-export.txt")[-1]


@pytest.mark.parametrize("tokenizer", ["none", "moses"])
def test_a_cut_target_comes_out_as_whole_words(job, tmp_path, tokenizer):
    corpus, flags = write_corpus(tmp_path, [pair[::-1] for pair in glued(600, 0)]), ["--tokenizer", tokenizer]
    flags += ["--subwords", 150, "--subword-sides", "target", "--extras", "counts"]
    job("train", *corpus, *QUICK, *flags, "--model", tmp_path / "m")
    assert share_right(tmp_path / "m", [pair[::-1] for pair in glued(40, 1)]) > 0.8


def test_links_that_the_user_gave_rule_out_cutting(job, tmp_path):
    corpus = [*write_corpus(tmp_path, [("a", "b")]), "--alignment", write_lines(tmp_path / "links", ["0-0"])]
    with pytest.raises(InputError, match="--alignment are between tokens"):
        job("train", *corpus, "--subwords", 100, "--model", tmp_path / "m")


def lettered(number):
    """Digits would have to come through translation unchanged."""
    return "".join("abcdefghij"[int(digit)] for digit in str(number))


def test_characters_without_spaces_are_joined_into_units(job, tmp_path):
    rng, codes = random.Random(0), iter(range(0x4E00, 0x5000))
    lexicon = {f"w{lettered(number)}x": chr(next(codes)) + chr(next(codes)) for number in range(200)}
    sentences = [rng.sample(sorted(lexicon), 6) for _ in range(2040)]
    pairs = [("".join(map(lexicon.get, words)), " ".join(words)) for words in sentences]
    facts = job("train", *write_corpus(tmp_path, pairs[40:]), *QUICK, "--extras", "subwords", "--model", tmp_path / "m")
    assert chosen(facts)["join_characters"] and share_right(tmp_path / "m", pairs[:40]) > 0.9
    (best,) = Translator.load(tmp_path / "m").nbest([pairs[0][0]], 1)[0]
    assert max(end for _, end, _, _ in best.phrases) <= 6


def swapped(count, seed):
    """The target starts with the last five of ten source words."""
    rng = random.Random(seed)
    sentences = [[f"n{lettered(number)}" for number in rng.sample(range(60), 10)] for _ in range(count)]
    return [(" ".join(words), " ".join(words[5:] + words[:5]).replace("n", "t")) for words in sentences]


def test_the_distortion_limit_follows_the_links_unless_it_is_given(job, toy_model, tmp_path):
    """The model is tuned, since the starting weights put the source's order first and the right one second.

    They charge more for the two long jumps than the model of jumps gives back, and in random sentences the language
    model has no say. MIRA mends that in one round. The default tuner does not: here it finds no better weights.
    """
    flags = [*write_corpus(tmp_path, swapped(600, 0)), *write_corpus(tmp_path, swapped(30, 2), "dev", "dev-")]
    flags += [*QUICK, "--tokenizer", "none", "--extras", "hierarchical", "jumps"]
    flags += ["--tuner", "mira", "--tune-iterations", 1, "--model", tmp_path / "m"]
    fitted = chosen(job("train", *flags))
    assert (fitted["align_start"], fitted["distortion_limit"]) == ("ibm1", 10)
    assert share_right(tmp_path / "m", swapped(30, 1)) > 0.9
    assert chosen(job("train", *flags, "--distortion-limit", 6))["distortion_limit"] == 6
    sources, targets = zip(*swapped(30, 1))
    for target, nbest in zip(targets, Translator.load(tmp_path / "m").nbest(sources, 10)):
        assert target not in [translation.text for translation in nbest]
    usual = chosen(json.loads((toy_model / "manifest.json").read_text()))
    assert (usual["align_start"], usual["distortion_limit"], usual["subwords"]) == ("ibm2", 6, 0)


def test_without_a_dev_set_pairs_are_held_out_for_tuning_and_then_learnt(job, tmp_path):
    corpus = [*write_corpus(tmp_path, sentence_pairs(1000)), "--extras", "none", "--align-iterations", 2]
    tuned = job("train", *corpus, "--model", tmp_path / "tuned")
    untuned = job("train", *corpus, "--hold-out", 0, "--model", tmp_path / "untuned")
    assert (tuned["held_out_pairs"], tuned["pairs_kept"]) == (100, 1000) and tuned["dev_bleu"] > 90
    assert "dev_bleu" not in untuned
    assert checksums(tmp_path / "tuned") == checksums(tmp_path / "untuned")
    assert "100 pairs that were kept from it" in (tmp_path / "tuned/report.html").read_text()


def as_written(pairs):
    """From the toy English to French, with capitals, and with each language's spacing of the final mark."""
    return [(en.capitalize().replace(" .", "!"), fr.capitalize().replace(" .", " !")) for fr, en in pairs]


def test_raw_text_and_two_languages_are_enough_for_a_tuned_model_with_every_feature(job, tmp_path):
    """The README's route: no dev set, and no setting."""
    pairs, model = as_written(sentence_pairs(1000)), tmp_path / "m"
    facts = job("train", *write_corpus(tmp_path, pairs), "--source-lang", "en", "--target-lang", "fr", "--model", model)
    assert (facts["held_out_pairs"], facts["pairs_kept"]) == (100, 1000) and facts["dev_bleu"] > 90
    manifest = json.loads((model / "manifest.json").read_text())
    assert manifest["context"] == [function.name for function in FEATURE_FUNCTIONS]
    assert len(manifest["language_models"]) == 3 and manifest["memory"]
    unseen = [pair for pair in as_written(sentence_pairs(60, seed=1)) if pair not in pairs]
    assert len(unseen) > 40 and share_right(model, unseen) > 0.9


@pytest.mark.slow
def test_the_default_model_keeps_its_bleu_on_multi30k(job, data, tmp_path):
    """It scores 43.3, and Moses 40.3. The floor leaves room for another processor's rounding, which moves tuning."""
    corpus = data / "data/multi30k"
    flags = ["--source", corpus / "train.de", "--target", corpus / "train.en", "--tokenizer", "none"]
    flags += ["--dev-source", corpus / "dev.de", "--dev-target", corpus / "dev.en"]
    job("train", *flags, "--model", tmp_path / "m")
    translations = Translator.load(tmp_path / "m").translate(read_lines(corpus / "test.de"))
    references = read_lines(corpus / "test.en")
    assert BLEU(tokenize="none", force=True).corpus_score(translations, [references]).score > 42.5


def test_a_dev_set_may_be_in_any_corpus_format(job, tmp_path):
    dev = [*sentence_pairs(12, seed=5), ("le chat", "")]
    units = "".join(
        f'<tu><tuv xml:lang="en"><seg>{en}</seg></tuv><tuv xml:lang="fr"><seg>{fr}</seg></tuv></tu>' for fr, en in dev
    )
    memory = write_lines(tmp_path / "dev.tmx", [f'<tmx version="1.4"><header srclang="en"/><body>{units}</body></tmx>'])
    corpus = [*write_corpus(tmp_path, sentence_pairs(80)), "--source-lang", "fr", "--target-lang", "en"]
    corpus += ["--extras", "none", "--align-iterations", 2, "--tune-iterations", 1]
    from_memory = job("train", *corpus, "--dev-corpus", memory, "--model", tmp_path / "one")
    from_lines = job("train", *corpus, *write_corpus(tmp_path, dev[:-1], "dev", "dev-"), "--model", tmp_path / "other")
    assert from_memory["dev"] == from_lines["dev"] and from_memory["dev_bleu"] > 80
    with pytest.raises(InputError, match=r"dev\.tsv has no translated pair"):
        job(
            "train",
            *corpus,
            "--dev-corpus",
            write_lines(tmp_path / "dev.tsv", ["fr\ten", "a\t"]),
            "--model",
            tmp_path / "m",
        )


def test_copies_of_sentences_are_left_out_but_short_pairs_keep_their_counts(job, tmp_path):
    sentences, labels = swapped(250, 0), [("ouvrir", "open")] * 300
    flags = [*QUICK, "--estimator", "heuristic", "--model", tmp_path / "m"]
    corpus = write_corpus(tmp_path, sentences + labels + sentences)
    facts = job("train", *corpus, *flags)
    assert (facts["pairs_kept"], facts["dropped"], chosen(facts)["deduplicate"]) == (550, {"duplicate": 250}, True)
    assert job("train", *corpus, *flags, "--no-deduplicate")["pairs_kept"] == 800


@pytest.mark.slow
def test_the_default_model_keeps_negations_and_verbs_in_german(job, data, tmp_path):
    memory = data / "data/localisation/memory.tmx.gz"
    job("train", "--corpus", memory, "--source-lang", "en", "--target-lang", "de", "--model", tmp_path / "m")
    translations = Translator.load(tmp_path / "m").translate(read_lines(data / "faults/meaning.en"))
    assert ["nicht" in text.split() for text in translations[:4]] == [True, True, False, False]
    assert "löschen" in translations[4].lower() and "kopieren" in translations[5].lower()
    assert all(re.search(r"<(b|a)[^>]*>\w[^<]*</\1>", text) for text in translations[6:])
