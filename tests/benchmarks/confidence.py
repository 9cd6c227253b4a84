"""How well the confidence ranks translations, beside the match rate."""

import polib
from sacrebleu.metrics import CHRF
from scipy.stats import spearmanr

from foldwise import Translator
from tests.benchmarks.documents import CATALOGS, localisation_model

FEWEST_WORDS = 3


def ranking(translator, pairs):
    """Spearman's correlation with sentence chrF, over the strings of some length that the memory lacks."""
    long_enough = [(source, reference) for source, reference in pairs if len(source.split()) >= FEWEST_WORDS]
    segments = translator.segments([source for source, _ in long_enough])
    metric = CHRF()
    rows = [
        (segment.confidence, segment.match, metric.sentence_score(segment.text, [reference]).score / 100)
        for segment, (_, reference) in zip(segments, long_enough, strict=True)
        if segment.origin != "memory"
    ]
    confidences, match_rates, scores = zip(*rows, strict=True)
    return {
        "strings": len(rows),
        "Spearman of the confidence": round(float(spearmanr(confidences, scores).statistic), 3),
        "Spearman of the match rate": round(float(spearmanr(match_rates, scores).statistic), 3),
        "mean confidence": round(sum(confidences) / len(rows), 3),
        "mean chrF": round(sum(scores) / len(rows), 3),
    }


def on_catalogs(model):
    """Measure the English-German model at this path on both catalogs."""
    translator = Translator.load(model)
    results = {}
    for name in ("update", "new-programs"):
        pairs = [(entry.msgid, entry.msgstr) for entry in polib.pofile(CATALOGS / f"{name}.po") if entry.msgstr]
        results[name] = ranking(translator, pairs)
    return results


def confidence(options):
    return on_catalogs(localisation_model(options, {}))
