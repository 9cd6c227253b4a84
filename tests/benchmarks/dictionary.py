"""How often a dictionary's words are used, where the corpus lacks them.

The corpus is the start of Multi30k, in German and English. The dictionary comes from the rest: words that the start
lacks, each with the English word that most often stands beside it. Each is tested in two captions that have both.
"""

import re
import shutil
from collections import Counter, defaultdict

from sacrebleu.metrics import BLEU

from foldwise import Translator
from tests.benchmarks.corpora import foldwise, lines, note
from tests.benchmarks.measure import DATA
from tests.samples import write_corpus, write_lines

CAPTIONS = DATA / "data/multi30k/raw"
PAIRS = 3000
WORDS = 500
CAPTIONS_PER_WORD = 2
WORDINGS = {"subwords": [], "compounds": ["--extras", "counts", "compounds"]}


def _words(text):
    return set(re.findall(r"(?<![\w-])[^\W\d]{3,}(?![\w-])", text))


def _word_list(corpus, rest):
    """Return the words with the highest Dice coefficients, each with its translation and the captions to test it in."""
    known = {word.lower() for source, _ in corpus for word in _words(source)}
    target_counts = Counter(word for _, target in rest for word in _words(target))
    pairs_with = defaultdict(list)
    for source, target in rest:
        for word in _words(source):
            if word.lower() not in known:
                pairs_with[word].append((source, target))
    ranked = []
    for word, pairs in pairs_with.items():
        together = Counter(other for _, target in pairs for other in _words(target) if other.lower() != word.lower())
        dice = {other: 2 * count / (len(pairs) + target_counts[other]) for other, count in together.items()}
        translation = max(sorted(dice), key=dice.get, default=None)
        if translation and together[translation] > CAPTIONS_PER_WORD:
            tests = [pair for pair in pairs if translation in _words(pair[1])][:CAPTIONS_PER_WORD]
            ranked.append((-dice[translation], word, translation, tests))
    return [entry[1:] for entry in sorted(ranked)[:WORDS]]


def _scores(model, word_list):
    cases = [(translation, *pair) for _, translation, pairs in word_list for pair in pairs]
    wanted, sources, references = zip(*cases, strict=True)
    outputs = Translator.load(model).translate(sources)
    used = sum(word.lower() in _words(output.lower()) for word, output in zip(wanted, outputs, strict=True))
    return {"used": round(used / len(cases), 3), "BLEU": round(BLEU().corpus_score(outputs, [references]).score, 2)}


def _train(options, name, *flags):
    model = options.work / f"dictionary-{name}"
    shutil.rmtree(model, ignore_errors=True)
    languages = ["--source-lang", "de", "--target-lang", "en"]
    _, facts = foldwise(options, "train", *flags, *languages, "--hold-out", 0, "--model", model)
    return model, {choice["setting"]: choice["value"] for choice in facts["choices"]}


def dictionary(options):
    pairs = list(zip(lines(CAPTIONS / "train.de.gz"), lines(CAPTIONS / "train.en.gz"), strict=True))
    word_list = _word_list(pairs[:PAIRS], pairs[PAIRS:])
    corpus = write_corpus(options.work, pairs[:PAIRS], "dictionary-corpus")
    rows = ["de\ten", *(f"{word}\t{translation}" for word, translation, _ in word_list)]
    table = write_lines(options.work / "dictionary.tsv", rows)
    results = {"words": len(word_list)}
    for name, flags in WORDINGS.items():
        model, choices = _train(options, name, *corpus, *flags, "--dictionary", table)
        note(results, f"{name}, with the dictionary", {**_scores(model, word_list), "choices": choices})
    model, _ = _train(options, "none", *corpus)
    note(results, "subwords, without it", _scores(model, word_list))
    return results
