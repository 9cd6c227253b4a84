"""The settings of word alignment."""

from typing import Literal

from foldwise.settings import Settings, setting

Symmetrisation = Literal["intersection", "union", "grow-diag", "grow-diag-final", "grow-diag-final-and"]
EFFORT = 9_000_000  # words that each model is shown, in all its iterations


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
        """Given the words of both sides together. A pass over little text is cheap, and teaches little."""
        return self.align_iterations or min(max(EFFORT // words, 3), 6)
