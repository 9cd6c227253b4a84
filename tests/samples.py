"""Model-written sample text, and helpers that several test files share."""

import importlib
import json
import os
import random
import re
import subprocess
import sys
from pathlib import Path

import numpy as np

from foldwise.arrays.flat import ragged, row
from foldwise.cluster.blocks import Blocks
from foldwise.cluster.job import flag_parser, parse
from foldwise.cluster.run import Run
from foldwise.corpus.bitext import LINK_MASK, LINK_SHIFT, Bitext
from foldwise.settings import RunSettings
from foldwise.storage.paths import InputFile

ROOT = Path(__file__).parents[1]
STORED = ROOT / "tests/stored"
DATA = Path(os.environ.get("FOLDWISE_DATA", ROOT.parent / "shared")).resolve()

NOUNS = {
    "chat": "cat",
    "chien": "dog",
    "livre": "book",
    "train": "train",
    "jardin": "garden",
    "pont": "bridge",
    "bateau": "boat",
    "cheval": "horse",
}
NOUN_OF = {english: french for french, english in NOUNS.items()}
ADJECTIVES = {"noir": "black", "vert": "green", "lent": "slow", "lourd": "heavy", "calme": "quiet"}
VERBS = {"voit": "sees", "suit": "follows", "cherche": "looks for", "quitte": "leaves"}
ARTICLES = {"le": "the", "un": "a", "ce": "this"}


def sentence_pairs(count, seed=0):
    """A toy French and English, in which adjectives change sides."""
    rng = random.Random(seed)

    def noun_phrase():
        (a, a_), (n, n_), (j, j_) = (rng.choice(list(words.items())) for words in (ARTICLES, NOUNS, ADJECTIVES))
        return (f"{a} {n} {j}", f"{a_} {j_} {n_}") if rng.random() < 0.5 else (f"{a} {n}", f"{a_} {n_}")

    pairs = []
    for _ in range(count):
        subject, verb, thing = noun_phrase(), rng.choice(list(VERBS.items())), noun_phrase()
        pairs.append(tuple(f"{subject[side]} {verb[side]} {thing[side]} ." for side in (0, 1)))
    return pairs


def natural_pairs():
    """The toy languages the other way round, with capitals, punctuation and some markup."""
    plain, pairs = [(english[:-2], french[:-2]) for french, english in sentence_pairs(700)], []
    for number, (english, french) in enumerate(plain):
        (one, other), (short, court) = (
            (english.capitalize(), french.capitalize()),
            (english.split()[-1], NOUN_OF[english.split()[-1]]),
        )
        pairs.append((f"{one}.", f"{other}."))
        pairs += [
            [(f"{one}!", f"{other} !")],
            [(f'Open the "{short}"', f"Ouvrir le « {court} »")],
            [(f"_Open the {short} (%s)", f"Ou_vrir le {court} (%s)")],
            [(f"Open the <b>{short}</b>:", f"Ouvrir le <b>{court}</b> :")],
            [(f"The %s {short} sees {number % 3 + 11}", f"Le {court} %s voit {number % 3 + 11}")],
            [(f"The {short} sees %d", f"Le {court} voit %d")],
        ][number % 6]
    return [*pairs, *[("The 21st dog", "Le chien"), ("who", "qui"), ("mm", "millimètres")] * 3]


def write_lines(path, lines):
    path.write_bytes("".join(line + "\n" for line in lines).encode())
    return path


def read_lines(path):
    return Path(path).read_bytes().decode().split("\n")[:-1]


def write_corpus(folder, pairs, name="corpus", prefix=""):
    source, target = (write_lines(folder / f"{name}.{end}", side) for end, side in zip(("src", "tgt"), zip(*pairs)))
    return [f"--{prefix}source", source, f"--{prefix}target", target]


def input_file(folder, name, content):
    (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return InputFile(name, folder / name)


def command(*arguments, **options):
    """Run the real program."""
    return subprocess.run(
        [sys.executable, "-m", "foldwise", *map(str, arguments)], capture_output=True, text=True, **options
    )


def run_job(spark, name, *arguments):
    """Run a job as its command line would, but on a shared Spark context. Returns what --json prints."""
    module = importlib.import_module(f"foldwise.jobs.{name}")
    flags = vars(flag_parser(module.Options, name).parse_args(list(map(str, arguments))))
    with Run(RunSettings(), spark) as current:
        options = parse(module.Options, flags, current)
        current.settings = options.part(RunSettings)
        return module.run(current, options).facts


def pack_links(rows):
    return ragged(sorted(i << LINK_SHIFT | j for i, j in links) for links in rows)


def unpack_links(links):
    return [{(k >> LINK_SHIFT, k & LINK_MASK) for k in row(links, n).tolist()} for n in range(len(links.first) - 1)]


def bitext(examples, first_line=1):
    """From (source ids, target ids, links) triples."""
    sources, targets, links = zip(*examples) if examples else ([], [], [])
    return Bitext(np.arange(len(examples)) + first_line, ragged(sources), ragged(targets), pack_links(links))


def random_examples(seed, count, longest=5, words=4):
    rng = random.Random(seed)
    examples = []
    for _ in range(count):
        source, target = ([rng.randrange(3, 3 + words) for _ in range(rng.randint(1, longest))] for _ in range(2))
        links = {(rng.randrange(len(source)), rng.randrange(len(target))) for _ in range(rng.randint(0, longest))}
        examples.append((source, target, links))
    return examples


def as_blocks(spark, values):
    rows = spark.parallelize([(at, 0, value) for at, value in enumerate(values)], 1)
    return Blocks.gather(rows, len(values)).map(lambda got: got[0])


def retraining_config(folder, store="store"):
    """For the corpus that `write_corpus` puts in the same folder."""
    write_corpus(folder, sentence_pairs(60, seed=77), "heldout")
    keys = {
        "store": store,
        "source": "corpus.src",
        "target": "corpus.tgt",
        "heldout-source": "heldout.src",
        "heldout-target": "heldout.tgt",
    }
    lines = [f'{key} = "{value}"' for key, value in (keys | {"tokenizer": "none", "estimator": "heuristic"}).items()]
    return write_lines(folder / "retraining.toml", [*lines, "align-iterations = 2"])


def checksums(model):
    return json.loads((Path(model) / "manifest.json").read_text())["files"]


def sample_trees(count, seed=0):
    """The toy English, with a prepositional phrase that belongs to the verb after `with` and to the noun after `of`."""
    rng = random.Random(seed)

    def noun_phrase():
        adjectives = "".join(f" (JJ {word})" for word in rng.sample(list(ADJECTIVES.values()), rng.randint(0, 2)))
        return f"(NP (DT {rng.choice(list(ARTICLES.values()))}){adjectives} (NN {rng.choice(list(NOUNS.values()))}))"

    def verb_phrase():
        verb, one, other = f"(VBZ {rng.choice(['sees', 'follows', 'leaves'])})", noun_phrase(), noun_phrase()
        endings = ["", one, f"{one} (PP (IN with) {other})", f"(NP {one} (PP (IN of) {other}))"]
        return f"(VP {verb} {rng.choice(endings)}".strip() + ")"

    return [f"(ROOT (S {noun_phrase()} {verb_phrase()} (. .)))" for _ in range(count)]


def conll(trees):
    """Lines of word and tag."""
    return [
        line for tree in trees for line in [*(f"{w}\t{t}" for t, w in re.findall(r"\(([^ ()]+) ([^ ()]+)\)", tree)), ""]
    ]


def sense_examples(count, seed=0):
    """Two senses of `bank`, each with words of its own."""
    rng, company = random.Random(seed), {"shore": "river mud reeds water boat", "money": "loan cash teller account fee"}
    senses = rng.choices(list(company), k=count)
    return [(sense, "{} {} [[bank]] {} {}".format(*rng.sample(company[sense].split(), 4))) for sense in senses]
