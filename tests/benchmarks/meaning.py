"""Whether translations from English say what their sources say, which BLEU hardly notices.

Omissions: a string has a common word, its translator used one of that word's usual renderings, and the output has none.
Reversals: a sentence's negation is put in or taken out, and the output's polarity is not the new sentence's.

Nothing here uses what the product has learnt about meaning, and the product must not use the patterns here.
A withheld string counts as no fault, so each count comes with the number that was withheld.
"""

import random
import re
from collections import Counter, defaultdict
from typing import NamedTuple

import polib

from foldwise import Translator
from foldwise.formats.common.records import ReadingState
from foldwise.formats.common.settings import FormatSettings
from foldwise.formats.whole import read_pairs
from foldwise.storage.paths import InputFile
from tests.benchmarks.documents import CATALOGS, bleu, localisation_model
from tests.samples import write_lines

LONGEST = 25  # words of a string that is learnt from or tried
COMMON = 15  # strings of the memory that a common word is in
STEM = 5  # letters
LEAST_DICE = 0.04  # of a word and a stem that renders it
LEAST_LIFT = 10  # such a stem is so many times as frequent beside the word as elsewhere
RENDERED = 0.85  # of a word's strings must have a usual rendering. That leaves out articles and prepositions.
MEMORY_TRIALS = 400  # sentences of the memory that are flipped, beside all those of the catalogs
NOT_TEXT = re.compile(r"<[^<>]*>|%[\d$.*#-]*[A-Za-z]+|\$?\{[^{}]*\}")
MENU_KEY = re.compile(r"[_~&]")

FINITE_VERB = re.compile(r"\b(?:is|are|was|were|can|could|will|would|shall|should|must)(?= [a-z]+\b)")
NEGATED_VERB = re.compile(r"\b(?:(is|are|was|were|could|will|would|shall|should|must) |(can) ?)not(?= [a-z]+\b)")
# Words that a translator may well render by a negation, so that the sentence's polarity could not be read off.
NEGATIVE_ENGLISH = re.compile(
    r"\b(?:no|not|cannot|nor|neither|never|none|nobody|nothing|nowhere|without|except|only|lack\w*|miss\w*|fail\w*"
    r"|wrong|false|illegal|den(?:y|ied)|(?:un|non|dis)-?\w{3,}|i[mn](?:poss|val|corr|compl|compat|act|vis|suff|cons)\w+"
    r")\b|n['’]t\b",
    re.IGNORECASE,
)


def _counter(negation, lookalike):
    """A function that counts a text's negated words. Each pattern is matched against a whole word in lower case."""

    def count(text):
        return sum(bool(re.fullmatch(negation, word)) and not re.fullmatch(lookalike, word) for word in words_in(text))

    return count


NEGATIONS = {
    "de": _counter(
        r"nichts?|kein\w*|nie(?:mals|mand\w*)?|nirgend\w+|weder|ohne|un\w{4,}",
        r"(?:unter|unser|unten|unge?fähr|uni[cfotvx]|unmittelbar|unbedingt|unwiderruflich|unendlich|und)\w*",
    ),
    # The prefix ne-. Most superlatives begin with nej-, but so do the negated forms of "to be" and "to go".
    "cs": _counter(
        r"ne|ne\w{2,}|nikd[oy]|nic|žádn\w+|bez",
        r"nebo[ťl]?i?|než|nechť|necha\w+|nechte|nej(?!s[emot]|d[eo]|edn)\w+|(?:nezbytn|neutr|negat|nekonečn|neustál)\w*"
        r"|neděl[eií]|net\w*work\w*|new|next",
    ),
    # The suffix -mA- before that of a tense or mood, -sIz, and two words. A bare -mA or -mAsI is mostly a verbal noun.
    "tr": _counter(
        r"değil\w*|yok(?:tur|sa|ken)?|hiç\w*|\w{2,}s[ıiuü]z(?:d[ıiuü]r)?"
        r"|\w{2,}m(?:[ae](?:z|d[ıi]|m[ıi]ş|y[ae]c[ae][kğ]|y[ae]n|y[ıi]n|y[ae]bil|m[ae]l[ıi]|m[ae]kt[ae]|m[ae]s[ıi])"
        r"|[ıiuü]yor)\w*",
        r"(?:malzeme|temiz)(?:ler\w*|y\w|\w{0,3})|tamam(?:en)?",
    ),
}


class Count(NamedTuple):
    tried: int
    withheld: int
    faults: list[str]  # each with its source and output

    def summary(self):
        return {"faults": len(self.faults), "of": self.tried, "withheld": self.withheld}


class Findings(NamedTuple):
    omissions: Count
    lost_negations: Count
    invented_negations: Count
    withheld: float  # as a share of the catalogs' strings
    bleu: dict[str, float]  # by catalog


def words_in(text):
    bare = MENU_KEY.sub("", NOT_TEXT.sub(" ", text))
    return re.findall(r"[^\W\d]+", bare.replace("İ", "i").lower())


def _stems(text):
    """Each stretch of STEM letters, so that a word is found when inflected or in a compound. A short word is whole."""
    return {word[start : start + STEM] for word in words_in(text) for start in range(max(len(word) - STEM, 0) + 1)}


def _renderings_of(translations, stem_counts, memory_size):
    """The stems that go with one word, given those of each translation of a string that has it.

    A stem that mostly stands beside the best one is only company, as "really" is for "delete". A synonym does not.
    """
    counts = Counter(stem for stems in translations for stem in stems)
    dice = {}
    for stem, together in counts.items():
        rate_elsewhere = (stem_counts[stem] - together) / max(memory_size - len(translations), 1)
        if together >= 2 and together / len(translations) >= LEAST_LIFT * rate_elsewhere:
            dice[stem] = 2 * together / (len(translations) + stem_counts[stem])
    if not dice:
        return set()
    best = max(sorted(dice), key=dice.get)
    without_best = Counter(stem for stems in translations if best not in stems for stem in stems)
    synonyms = {stem for stem in dice if dice[stem] >= LEAST_DICE and 2 * without_best[stem] > counts[stem]}
    return {best} | synonyms


def usual_renderings(memory):
    """For each common word that translators seldom leave out, the stems that go with it."""
    pairs = {(source, target) for source, target in memory if len(source.split()) <= LONGEST}
    stem_counts = Counter()
    translations_with = defaultdict(list)
    for source, target in pairs:
        stems = _stems(target)
        stem_counts.update(stems)
        for word in set(words_in(source)):
            translations_with[word].append(stems)
    renderings = {}
    for word, translations in translations_with.items():
        if len(word) < 3 or len(translations) < COMMON:
            continue
        usual = _renderings_of(translations, stem_counts, len(pairs))
        if sum(bool(usual & stems) for stems in translations) >= RENDERED * len(translations):
            renderings[word] = usual
    return renderings


def count_omissions(pairs, outputs, renderings):
    """Exact matches are not tried, and nor are strings of one or two words, where a synonym is likelier than a loss."""
    tried = 0
    withheld = 0
    faults = []
    for (source, reference), output in zip(pairs, outputs, strict=True):
        words = words_in(source)
        in_reference = _stems(reference)
        rendered = {word for word in words if word in renderings and renderings[word] & in_reference}
        if not rendered or not 3 <= len(words) <= LONGEST or output.origin == "memory":
            continue
        tried += 1
        if output.origin == "untranslated":
            withheld += 1
            continue
        in_output = _stems(output.text)
        dropped = {word for word in rendered if not renderings[word] & in_output} - set(words_in(output.text))
        if dropped:
            faults.append(f"{source!r} -> {output.text!r} lacks {', '.join(sorted(dropped))}")
    return Count(tried, withheld, faults)


def flipped(source, reference, count_negations):
    """The source with the other polarity, and whether that is negative. None unless both sides' polarity is plain."""
    if len(source.split()) > LONGEST or re.search(r"[.!?;:]\s+\S|\n", source):
        return None
    negations = len(NEGATIVE_ENGLISH.findall(MENU_KEY.sub("", source)))
    if negations != count_negations(reference):
        return None
    if negations == 1 and NEGATED_VERB.search(source):
        return NEGATED_VERB.sub(lambda verb: verb[1] or verb[2], source), False
    if negations == 0 and FINITE_VERB.search(source):
        return FINITE_VERB.sub(lambda verb: "cannot" if verb[0] == "can" else f"{verb[0]} not", source, count=1), True
    return None


def polarity_trials(memory, pairs, count_negations):
    """Whether each flipped sentence is negative. The memory's are the hardest, since a near match says the opposite."""

    def trials_of(pairs):
        return sorted({flipped(source, reference, count_negations) for source, reference in pairs} - {None})

    of_memory = trials_of(memory)
    return dict(trials_of(pairs) + random.Random(1).sample(of_memory, min(MEMORY_TRIALS, len(of_memory))))


def count_reversals(translate, sources, are_negative, count_negations):
    outputs = translate(sources)
    faults = [
        f"{source!r} -> {output.text!r}"
        for source, output in zip(sources, outputs, strict=True)
        if output.origin != "untranslated" and bool(count_negations(output.text)) != are_negative
    ]
    return Count(len(sources), sum(output.origin == "untranslated" for output in outputs), faults)


def measure_meaning(translate, language, memory, catalogs):
    """`translate` turns texts into segments. The memory is a list of pairs, and `catalogs` has such lists by name."""
    pairs = []
    outputs = []
    scores = {}
    for name, catalog in catalogs.items():
        segments = translate([source for source, _ in catalog])
        scores[name] = bleu([segment.text for segment in segments], [reference for _, reference in catalog])
        pairs += catalog
        outputs += segments
    count_negations = NEGATIONS[language]
    trials = polarity_trials(memory, pairs, count_negations)
    negative = [source for source, is_negative in trials.items() if is_negative]
    positive = [source for source, is_negative in trials.items() if not is_negative]
    return Findings(
        omissions=count_omissions(pairs, outputs, usual_renderings(memory)),
        lost_negations=count_reversals(translate, negative, True, count_negations),
        invented_negations=count_reversals(translate, positive, False, count_negations),
        withheld=sum(output.origin == "untranslated" for output in outputs) / len(outputs),
        bleu=scores,
    )


def summary(findings):
    return {
        "omissions": findings.omissions.summary(),
        "negations lost": findings.lost_negations.summary(),
        "negations invented": findings.invented_negations.summary(),
        "share withheld": round(findings.withheld, 4),
        "BLEU": findings.bleu,
    }


def _memory_pairs(path, language):
    return read_pairs([InputFile(path.name, path)], ReadingState(FormatSettings(), "en", language, None), "memory")


def _catalog_pairs(path):
    return [(entry.msgid, entry.msgstr) for entry in polib.pofile(path) if entry.msgstr and entry.translated()]


def meaning(options):
    """The faults themselves go to `meaning.faults` in the work folder."""
    results = {}
    model = options.model or localisation_model(options, results)
    memory = _memory_pairs(options.memory or CATALOGS / "memory.tmx.gz", options.language)
    paths = options.catalogs or [CATALOGS / "update.po", CATALOGS / "new-programs.po"]
    catalogs = {path.stem: _catalog_pairs(path) for path in paths}
    findings = measure_meaning(Translator.load(model).segments, options.language, memory, catalogs)
    faults = findings.lost_negations.faults + findings.invented_negations.faults + findings.omissions.faults
    write_lines(options.work / "meaning.faults", faults)
    return results | summary(findings)
