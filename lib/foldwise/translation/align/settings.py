"""The settings of word alignment."""

from typing import Literal

from foldwise.settings import Settings, setting

Symmetrisation = Literal["intersection", "union", "grow-diag", "grow-diag-final", "grow-diag-final-and"]


class AlignSettings(Settings):
    """Word alignment:"""

    aligner: Literal["ibm1", "ibm2", "hmm"] = setting("hmm", "the alignment model; the HMM starts from ibm2")
    align_iterations: int = setting(3, "EM iterations of each alignment model", ge=1)
    agreement: bool = setting(True, "train the two directions to agree")
    align_prefix: int = setting(5, "align words by their first N letters, in lower case; 0 for whole words", ge=0)
    symmetrisation: Symmetrisation = setting("grow-diag-final-and", "how the two directions' links are merged")
