"""Corpus scores with bootstrap intervals, and paired tests (Koehn 2004).

Each metric is a row of statistics per sentence and a function of their sum, so resampling only re-weights the rows.
"""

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


def _error_rate(
    name: MetricName, references: Sequence[Sequence[str]], tokenize: Tokenisation, lowercase: bool
) -> Metric:
    """Return WER or PER, on the words that BLEU would see."""
    preprocess = BLEU(tokenize=tokenize, lowercase=lowercase)._preprocess_segment
    errors = word_errors if name == "wer" else position_independent_errors

    def words(line: str) -> list[str]:
        return preprocess(line).split()

    references_by_line = [list(map(words, alternatives)) for alternatives in zip(*references, strict=True)]

    def statistics(lines: Sequence[str]) -> list[list[float]]:
        pairs = zip(lines, references_by_line, strict=True)
        return [error_statistics(errors, words(line), alternatives) for line, alternatives in pairs]

    def score(sums: Array) -> float:
        error_count, length = sums
        return 100 * error_count / max(length, 1)

    case = "lc" if lowercase else "mixed"
    return Metric(statistics, score, f"nrefs:{len(references)}|case:{case}|tok:{tokenize}")


def metric(name: MetricName, references: Sequence[Sequence[str]], tokenize: Tokenisation, lowercase: bool) -> Metric:
    """Return a metric by name. `references` holds one whole translation of the test set after another."""
    if name in ("wer", "per"):
        return _error_rate(name, references, tokenize, lowercase)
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


def _resampled(scorer: Metric, lines: Any, samples: int, seed: int) -> tuple[float, Array]:
    """Return the score, and those of test sets drawn with replacement. One seed draws the same sets for any system."""
    rows = np.array(scorer.statistics(lines), np.float64)
    random = np.random.default_rng(seed)
    score = float(scorer.score(rows.sum(axis=0)))
    sample_scores = []
    for _ in range(samples):
        times_drawn = np.bincount(random.integers(len(rows), size=len(rows)), minlength=len(rows))
        sample_scores.append(scorer.score(times_drawn @ rows))
    return score, np.array(sample_scores)


def _interval(scores: Array) -> list[float]:
    return np.percentile(scores, [2.5, 97.5]).round(4).tolist()


def evaluate(scorer: Metric, lines: Any, baseline: Any | None, samples: int, seed: int) -> dict[str, Any]:
    """Return a score with its 95% interval and, if there is a baseline, a paired bootstrap test against it."""
    score, drawn = _resampled(scorer, lines, samples, seed)
    result = {"score": round(score, 4), "interval": _interval(drawn), "signature": scorer.signature}
    if baseline is None:
        return result
    baseline_score, baseline_drawn = _resampled(scorer, baseline, samples, seed)
    difference = score - baseline_score
    differences = drawn - baseline_drawn
    # Centred on zero, the drawn differences show what chance alone gives. Identical outputs thus get p = 1.
    as_large = np.abs(differences - differences.mean()) >= abs(difference)
    return result | {
        "baseline": round(baseline_score, 4),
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
    """Score a model's output, with the tokenisation that suits the model's tokenizer and the script."""
    tokenize: Tokenisation = "none" if tokenizer == "none" else "13a"
    sample = "".join(references[:100])
    if tokenize != "none" and 2 * len(regex.findall(f"[{UNSPACED}]", sample)) > len(sample):
        tokenize = "char"
    return {name: evaluate(metric(name, [references], tokenize, False), lines, baseline, 1000, seed) for name in names}
