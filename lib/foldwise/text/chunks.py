"""Cutting a sentence that is too long into chunks, at its strongest punctuation."""

from collections.abc import Sequence

PAUSES = [{".", "!", "?", "。", "！", "？", "।"}, {";", ":", "；"}, {",", "，", "、"}]  # where to cut, best first


def _end_of_chunk(tokens: Sequence[str], start: int, longest: int) -> int:
    """Return the position after the last of the strongest pauses. None in the first quarter is taken."""
    for pauses in PAUSES:
        for end in range(start + longest, start + longest // 4, -1):
            if tokens[end - 1] in pauses:
                return end
    return start + longest


def cut_at_pauses(tokens: Sequence[str], longest: int) -> list[Sequence[str]]:
    """Cut tokens into chunks of at most `longest`. No tokens give no chunk."""
    chunks = []
    start = 0
    while len(tokens) - start > longest:
        end = _end_of_chunk(tokens, start, longest)
        chunks.append(tokens[start:end])
        start = end
    return [*chunks, tokens[start:]] if tokens else []
