"""A localiser's work: catalogs, tagged sentences and a glossary, with a model that was trained on a memory alone."""

import random
import re
import shutil
import subprocess
import time
from collections import Counter

import polib
from sacrebleu import corpus_bleu

from foldwise import Translator
from foldwise.formats.common.records import ReadingState
from foldwise.formats.common.settings import FormatSettings
from foldwise.formats.whole import read_pairs
from foldwise.storage.paths import InputFile
from foldwise.translation.memory.building import open_memory, write_small_memory
from foldwise.translation.memory.index import exact_matches, fuzzy_matches
from tests.benchmarks.corpora import EUROPARL, foldwise, lines, megabytes, note
from tests.benchmarks.measure import DATA
from tests.samples import write_lines

CATALOGS, MARKUP = DATA / "data/localisation", DATA / "data/markup"
TAG = r"</?[A-Za-z][^<>]*>"
# Written apart from the product's own checks. Each gives what a string has of one kind.
KINDS = {
    "placeholder": lambda text: Counter(
        re.findall(r"%(?:\d+\$|\(\w+\))?[-+#0-9.*]*[hlzjt]*[A-Za-z]+|%\d+|\{\w*\}|\$\(?[A-Za-z]\w*", text)
    ),
    "tag": lambda text: Counter(re.findall(TAG, text)),
    "line break": lambda text: text.count("\n"),
    "edge space": lambda text: (re.match(r"\s*", text)[0], re.search(r"\s*\Z", text)[0]),
    "menu key": lambda text: Counter(re.findall(r"[_&~](?=\w)", text)),
    "bracket": lambda text: Counter(re.findall(r"[][(){}]", text)),
    "number": lambda text: Counter(re.findall(r"\d+", text)),
    "final punctuation": lambda text: re.search(r"[.!?:…]?\Z", text.rstrip().replace("...", "…"))[0],
}
POFILTER = [
    "printf",
    "variables",
    "xmltags",
    "newlines",
    "startwhitespace",
    "endwhitespace",
    "accelerators",
    "brackets",
    "numbers",
    "endpunc",
]


def bleu(translations, references):
    return round(corpus_bleu(translations, [references]).score, 2)


def _pofilter(path):
    """The strings that fail each of translate-toolkit's checks."""
    from translate.filters import checks
    from translate.storage import po

    checker = checks.GnomeChecker(checkerconfig=checks.CheckerConfig(targetlanguage="de"), limitfilters=POFILTER)
    units = [unit for unit in po.pofile.parsefile(str(path)).units if unit.istranslatable() and unit.target]
    return {(str(unit.source), name) for unit in units for name in checker.run_filters(unit)}


def _catalog(options, model, name):
    output = options.work / f"{name}.po"
    measured, facts = foldwise(
        options, "translate", "--model", model, "--input", CATALOGS / f"{name}.pot", "--output", output
    )
    rows = [
        (own.msgid, own.msgstr, its.msgstr)
        for own, its in zip(polib.pofile(output), polib.pofile(CATALOGS / f"{name}.po"))
    ]
    lost = [
        [kind for kind, of in KINDS.items() if of(source) == of(wanted) != of(found)] for source, found, wanted in rows
    ]
    write_lines(options.work / f"{name}.lost", (repr((*own, *row)) for own, row in zip(lost, rows) if own))
    compiled = shutil.which("msgfmt") and subprocess.run(
        ["msgfmt", "-c", "--use-fuzzy", "-o", f"{output}.mo", output], capture_output=True
    )
    return {
        "BLEU": bleu([row[1] for row in rows], [row[2] for row in rows]),
        "strings that lose something": sum(map(bool, lost)),
        "pofilter, beyond the translators": Counter(
            own for _, own in _pofilter(output) - _pofilter(CATALOGS / f"{name}.po")
        ),
        "msgfmt accepts": compiled and compiled.returncode == 0,
        "origins": facts["origins"],
        "seconds": measured.seconds,
    }


def _untagged(texts):
    return [" ".join(re.sub(TAG, "", re.sub(r"<[be]?x [^>]*>", " ", text)).split()) for text in texts]


def _is_nested(text):
    depth = 0
    for tag in re.findall(r"</?g\b", text):
        if (depth := depth + (-1 if "/" in tag else 1)) < 0:
            return False
    return depth == 0


def _term(text):
    return re.search(r"<g[^>]*>(.*?)</g>", text)[1].strip()


def _markup(options, model):
    translator, results = Translator.load(model), {}
    for name in ("eurlex", "glossary"):
        sources, references = (lines(MARKUP / f"{name}.{end}") for end in ("en", "de"))
        found, plain = translator.segments(sources), translator.translate(_untagged(sources))
        texts = [own.text for own in found]
        results[name] = {
            "sound": sum(
                KINDS["tag"](one) == KINDS["tag"](own.text)
                and _is_nested(one) <= _is_nested(own.text)
                and own.origin != "untranslated"
                for one, own in zip(sources, found)
            ),
            "of": len(sources),
            "BLEU with tags and without": [bleu(own, _untagged(references)) for own in (_untagged(texts), plain)],
        }
    terms = [(_term(one), _term(other)) for one, other in zip(sources, references)]
    present = [
        (term, text)
        for (_, term), text in zip(terms, texts)
        if re.search(rf"\b{re.escape(term)}\b", _untagged([text])[0])
    ]
    results["tag holds exactly the reference's term"] = [
        sum(_term(text) == term for term, text in present),
        "of",
        len(present),
        "that have it",
    ]
    glossary = write_lines(options.work / "terms.tsv", ["en\tde", *map("\t".join, terms)])
    guided = Translator.load(model, glossary=glossary).translate(_untagged(sources))
    used = sum(
        any(term.lower() in text.lower() for other, term in terms if other == source)
        for (source, _), text in zip(terms, guided)
    )
    own = sum(term.lower() in text.lower() for (_, term), text in zip(terms, guided))
    return results | {
        "with the glossary": {
            "a listed translation": used,
            "the sentence's own": own,
            "BLEU": bleu(guided, _untagged(references)),
        }
    }


def memory_pairs():
    path = CATALOGS / "memory.tmx.gz"
    return read_pairs([InputFile(path.name, path)], ReadingState(FormatSettings(), "en", "de", None), "memory")


def _remembered(options, model):
    known = {}
    for source, target in memory_pairs():
        known.setdefault(source, set()).add(target)
    sources = random.Random(1).sample(sorted(known), 1000)
    template, output = polib.POFile(), options.work / "remembered.po"
    template.extend(polib.POEntry(msgid=source) for source in sources)
    template.save(output.with_suffix(".pot"))
    Translator.load(model).translate_file(output.with_suffix(".pot"), output)
    return sum(entry.msgstr in known[source] for source, entry in zip(sources, polib.pofile(output)))


def localisation_model(options, results):
    """It is trained once per work folder."""
    model = options.work / "localisation"
    if not model.exists():
        flags = ["--corpus", CATALOGS / "memory.tmx.gz", "--source-lang", "en", "--target-lang", "de", "--model", model]
        measured, facts = foldwise(options, "train", *flags)
        note(
            results,
            "training",
            {"seconds": measured.seconds, "stages": facts["seconds"], "megabytes": megabytes(model)},
        )
    return model


def documents(options):
    model = localisation_model(options, results := {})
    for name in ("update", "new-programs"):
        note(results, name, _catalog(options, model, name))
    note(results, "of 1,000 from the memory, exact through a catalog", _remembered(options, model))
    note(results, "markup", _markup(options, model))
    return results


def memory(options):
    """Microseconds per lookup, in memories of Europarl. The exact ones are of sentences that the memory has."""
    more = (lines(EUROPARL.folder / f"more.{end}.xz") for end in ("fr", "en"))
    pairs, results = [*zip(*EUROPARL.sides("train")), *zip(*more)], {}
    for size in (10_000, 100_000, 1_000_000):
        shutil.rmtree(folder := options.work / "lookups", ignore_errors=True)
        folder.mkdir()
        write_small_memory(folder, pairs[:size])
        texts = EUROPARL.sides("test")[0]
        index, found = open_memory(folder), {"megabytes": megabytes(folder)}
        for name, lookup in {
            "exact": lambda own=index: exact_matches(own, [source for source, _ in pairs[:2000]]),
            "near": lambda own=index, texts=texts: fuzzy_matches(own, texts, 3),
        }.items():
            lookup()
            started = time.monotonic()
            count = len(lookup())
            found[name] = round(1e6 * (time.monotonic() - started) / count)
        note(results, size, found)
    return results
