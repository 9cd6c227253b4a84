"""The settings of word alignment."""

from typing import Literal

from foldwise.settings import Settings, setting
from foldwise.thresholds import ALIGNER_TRAINING_WORDS, FEWEST_ALIGN_ITERATIONS, MOST_ALIGN_ITERATIONS

Symmetrisation = Literal["intersection", "union", "grow-diag", "grow-diag-final", "grow-diag-final-and"]


class AlignSettings(Settings):
    """Word alignment:"""

    aligner: Literal["ibm1", "ibm2", "hmm"] = setting("hmm", "the alignment model")
    align_start: Literal["ibm1", "ibm2"] | None = setting(
        None, "the model that the HMM starts from (default: ibm2, unless word order differs much)"
    )
    align_iterations: int | None = setting(
        None, "EM iterations of each alignment model (default: from 3 to 6, the more the smaller the corpus)", ge=1
    )
    agreement: bool = setting(True, "train the two directions to agree")
    align_prefix: int = setting(5, "align words by their first N letters, in lower case; 0 for whole words", ge=0)
    symmetrisation: Symmetrisation = setting("grow-diag-final-and", "how the two directions' links are merged")

    def iterations_for(self, words: int) -> int:
        """Return the EM iterations of each model, for a corpus with so many words on both sides together."""
        if self.align_iterations:
            return self.align_iterations
        return min(max(ALIGNER_TRAINING_WORDS // words, FEWEST_ALIGN_ITERATIONS), MOST_ALIGN_ITERATIONS)
