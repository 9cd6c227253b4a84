"""Cutting a sentence that is too long into pieces, at its strongest punctuation."""

from collections.abc import Sequence

PAUSES = [{".", "!", "?", "。", "！", "？", "।"}, {";", ":", "；"}, {",", "，", "、"}]  # where to cut, best first


def pieces(tokens: Sequence[str], longest: int) -> list[Sequence[str]]:
    cut, start = [], 0
    while len(tokens) - start > longest:
        ends = range(start + longest, start + longest // 4, -1)
        end = next((end for pauses in PAUSES for end in ends if tokens[end - 1] in pauses), ends[0])
        cut.append(tokens[start:end])
        start = end
    return [*cut, tokens[start:]] if tokens else []
