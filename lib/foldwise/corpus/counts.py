"""What preparing a corpus counts, under the names that summaries and manifests give it."""

from typing_extensions import TypedDict


class CorpusCounts(TypedDict, total=False):
    pairs_read: int
    pairs_kept: int
    dropped: dict[str, int]  # by reason
    duplicate_share: float  # of the pairs kept, those that repeat an earlier one
    extra_target_lines: int  # text for the language model alone
    source_tokens: int
    target_tokens: int
    source_vocabulary: int
    target_vocabulary: int
