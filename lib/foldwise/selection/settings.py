"""The settings of choosing what to translate next. Those of the thesis's strategies default to its values."""

from typing import Annotated, Literal

from pydantic import Field

from foldwise.settings import Settings, setting
from foldwise.translation.lm.settings import MAX_ORDER
from foldwise.translation.model.limits import MAX_POP_LIMIT

StrategyName = Literal[
    "decay", "random", "length", "similarity", "confidence", "geom-ngram", "arith-ngram", "geom-phrase", "arith-phrase",
    "reverse", "has", "combined", "model1-elpr", "model1-lepr", "model2-elpr", "model2-lepr",
]  # fmt: skip
Protocol = Literal["combined-rank", "alternate", "disagree-center", "disagree-pairwise"]
Weight = Annotated[float, Field(ge=0, allow_inf_nan=False)]
COMBINED: tuple[StrategyName, ...] = ("confidence", "similarity", "geom-phrase", "geom-ngram")


class PickSettings(Settings):
    """Picking sentences:"""

    count: int | None = setting(None, "the most sentences in a batch", ge=1)
    words: int | None = setting(None, "the most source tokens in a batch", ge=1)
    pop_limit: int = setting(25, "hypotheses kept per stack, wherever this job translates", ge=1, le=MAX_POP_LIMIT)
    nbest: int = setting(100, "translations per sentence that the phrase strategies look at", ge=1, le=1000)
    decay: float = setting(0.5, "for `decay`: what each occurrence leaves of an n-gram's worth", ge=0, le=1)
    ngram_weights: list[Weight] | None = setting(
        None, "the weight of each n-gram order, from 1 (default: by strategy)", "X", min_length=1, max_length=MAX_ORDER
    )
    smoothing: float = setting(0.5, "added to each n-gram's or phrase's count", gt=0, allow_inf_nan=False)
    regular_weight: float = setting(0.4, "for the two models: the weight of known phrases", ge=0, le=1)
    unknown_phrase_length: int = setting(4, "for the two models: the longest phrase of unknown words", ge=1)
    split_share: float = setting(0.35, "for `has`: the share of a cluster that goes to its first half", gt=0, lt=1)
    sample_share: float = setting(0.35, "for `has`: the share of a batch that comes from that half", gt=0, lt=1)
    combination: list[Annotated[float, Field(allow_inf_nan=False)]] | None = setting(
        None,
        f"for `combined`: the weights of {', '.join(COMBINED)} (default: found on the dev set)",
        "X",
        min_length=len(COMBINED),
        max_length=len(COMBINED),
    )
    combination_by: Literal["climbing", "ranks"] = setting(
        "climbing", "otherwise, climb on dev BLEU, or fit them to the order of trial batches by it"
    )
    climb_steps: int = setting(16, "for `combined`: how many models to train for either", ge=1)
    protocol: Protocol = setting("combined-rank", "how several source languages choose together")
    language_weights: list[Weight] | None = setting(None, "how much each source language counts (default: alike)", "X")
