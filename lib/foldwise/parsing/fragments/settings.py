"""The settings of learning a grammar."""

from typing import Literal

from pydantic import field_validator

from foldwise.settings import Settings, setting

TreeEstimator = Literal[
    "cvem", "em", "resampling", "dop-star", "pcfg", "dop1", "bonnema", "dop1-goodman", "bonnema-goodman", "backoff",
    "backoff-dop1", "parsimonious", "ensemble",
]  # fmt: skip


class TreebankSettings(Settings):
    """Preparing the trees:"""

    function_tags: bool = setting(False, "keep what follows a phrase's category, as in NP-SBJ")
    horizontal: int = setting(1, "how many earlier siblings a binarised node remembers", ge=0, le=1000)
    vertical: int = setting(2, "one more than the number of ancestors that a phrase remembers", ge=1, le=10)
    binarisation: Literal["right", "left"] = setting("right", "the side that a phrase of many children branches to")
    min_word_count: int = setting(2, "replace rarer words by their signatures", ge=1)
    folds: int = setting(10, "the number of cross-validation folds", ge=2, le=63)


class FragmentSettings(Settings):
    """Fragments:"""

    estimator: TreeEstimator = setting("cvem", "how fragments are weighted")
    max_fragment_size: int = setting(5, "the most productions in a fragment", ge=1)
    all_fragments: bool = setting(False, "for a small treebank: every fragment, however large, recurring or not")
    segmentation_prior: float = setting(8.0, "the factor that EM gives each fragment in a derivation", gt=0)
    min_expected_count: float = setting(0.05, "where derivations are counted, keep the fragments used this often", ge=0)
    smoothing: float = setting(10.0, "there, the uses added per fragment kept, and shared out by frequency", ge=0)
    discount: float = setting(0.75, "for back-off and parsimonious DOP: the count that a fragment forgoes", gt=0, le=1)
    leaving_one_out: bool = setting(
        False, "for back-off DOP: estimate the discounts instead, from the counts of counts"
    )
    latent_states: int | None = setting(
        None,
        "hidden states of each category, for a second opinion (default: 8 with cvem, and else 1, which is none)",
        ge=1,
        le=16,
    )
    ensemble_q: float = setting(0.5, "for `ensemble`: the chance that a tree is not cut at a node", gt=0, lt=1)

    @field_validator("latent_states")
    @classmethod
    def _doubled(cls, states: int | None) -> int | None:
        if states and states.bit_count() > 1:
            raise ValueError("states are split in two, so give 1, 2, 4, 8 or 16")
        return states

    @property
    def states(self) -> int:
        if self.latent_states:
            return self.latent_states
        return 8 if self.estimator == "cvem" else 1
