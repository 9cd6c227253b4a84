"""Corpus scores with bootstrap intervals, and paired tests (Koehn 2004).

Each metric is a row of statistics per sentence and a function of their sum, so resampling only re-weights the rows.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any, Literal, NamedTuple

import numpy as np
import regex
from sacrebleu.metrics import BLEU, CHRF, TER

from foldwise.arrays.flat import Array
from foldwise.metrics.error_rates import error_statistics, position_independent_errors, word_errors
from foldwise.text.settings import TokenizerName
from foldwise.text.verbatim import UNSPACED

MetricName = Literal["bleu", "chrf", "ter", "wer", "per"]
Tokenisation = Literal["13a", "none", "intl", "zh", "char"]


class Metric(NamedTuple):
    statistics: Callable[[Any], Any]  # from a system's output, a row per sentence
    score: Callable[[Array], float]
    signature: str


def metric(name: MetricName, references: Sequence[Sequence[str]], tokenize: Tokenisation, lowercase: bool) -> Metric:
    """`references` holds one whole translation of the test set after another."""
    if name in ("wer", "per"):
        cut = BLEU(tokenize=tokenize, lowercase=lowercase)._preprocess_segment
        per_line = [[cut(one).split() for one in line] for line in zip(*references, strict=True)]
        count = functools.partial(error_statistics, word_errors if name == "wer" else position_independent_errors)
        return Metric(
            lambda lines: [count(cut(line).split(), own) for line, own in zip(lines, per_line, strict=True)],
            lambda sums: 100 * sums[0] / max(sums[1], 1),
            f"nrefs:{len(references)}|case:{'lc' if lowercase else 'mixed'}|tok:{tokenize}",
        )
    scorer: Any
    if name == "bleu":
        scorer = BLEU(tokenize=tokenize, lowercase=lowercase, force=True, references=references)
    elif name == "chrf":
        scorer = CHRF(lowercase=lowercase, references=references)
    else:
        scorer = TER(normalized=tokenize == "zh", asian_support=tokenize == "zh", references=references)
    return Metric(
        lambda lines: scorer._extract_corpus_statistics(lines, None),
        lambda sums: scorer._compute_score_from_stats(sums.tolist()).score,
        str(scorer.get_signature()),
    )


def _resampled(own: Metric, lines: Any, samples: int, seed: int) -> tuple[float, Array]:
    """The score, and the scores of test sets drawn with replacement. One seed draws the same sets for any system."""
    rows, random = np.array(own.statistics(lines), np.float64), np.random.default_rng(seed)
    draws = (np.bincount(random.integers(len(rows), size=len(rows)), minlength=len(rows)) for _ in range(samples))
    return float(own.score(rows.sum(axis=0))), np.array([own.score(draw @ rows) for draw in draws])


def _interval(scores: Array) -> list[float]:
    return np.percentile(scores, [2.5, 97.5]).round(4).tolist()


def evaluate(own: Metric, lines: Any, baseline: Any | None, samples: int, seed: int) -> dict[str, Any]:
    score, drawn = _resampled(own, lines, samples, seed)
    result = {"score": round(score, 4), "interval": _interval(drawn), "signature": own.signature}
    if baseline is None:
        return result
    other, other_drawn = _resampled(own, baseline, samples, seed)
    difference, differences = score - other, drawn - other_drawn
    # Centred on zero, the drawn differences show what chance alone gives. Identical outputs thus get p = 1.
    as_large = np.abs(differences - differences.mean()) >= abs(difference)
    return result | {
        "baseline": round(other, 4),
        "difference": round(difference, 4),
        "difference_interval": _interval(differences),
        "p_value": round(float(as_large.sum() + 1) / (samples + 1), 4),
    }


def scores_of(
    names: Sequence[MetricName],
    lines: Sequence[str],
    references: Sequence[str],
    tokenizer: TokenizerName,
    baseline: Sequence[str] | None = None,
    seed: int = 1,
) -> dict[str, Any]:
    """The scores of a model's output, with the tokenisation that suits the model's tokenizer and the script."""
    tokenize: Tokenisation = "none" if tokenizer == "none" else "13a"
    sample = "".join(references[:100])
    if tokenize != "none" and 2 * len(regex.findall(f"[{UNSPACED}]", sample)) > len(sample):
        tokenize = "char"
    return {name: evaluate(metric(name, [references], tokenize, False), lines, baseline, 1000, seed) for name in names}
