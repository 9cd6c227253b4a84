"""SRT and WebVTT. A sentence that runs over lines or cues is translated whole, and shared out among them again."""

import functools
import html
import itertools
from collections.abc import Iterator
from typing import NamedTuple

import regex

from foldwise.errors import InputError
from foldwise.formats.common.chunks import DocumentChunk, DocumentTask, Edit, edited_plain, whole_text
from foldwise.formats.common.inline import OURS, Inline, escaped, verbatim
from foldwise.text.verbatim import UNSPACED

LONGEST_PAUSE = 3.0  # seconds between two cues of one sentence
MOST_LINES = 10  # of one sentence
_TIME = r"(?:(\d+):)?(\d\d?):(\d\d)[,.](\d+)"
_TIMING = regex.compile(rf"\s*{_TIME}\s*-->\s*{_TIME}")
_LINE = regex.compile(r"([^\r\n]*)(?:\r\n?|\n|\Z)")
_TAG = regex.compile(r"<(/?)([A-Za-z]\w*)[^<>]*>|<[\d:.]+>|\{(?:\\|[A-Za-z]:)[^{}]*\}")
_TAGS = rf"(?:{_TAG.pattern})"
_BEFORE = regex.compile(rf"(?:\s|{_TAGS}|[♪♫#]|[-–—](?=\s*\D)|>>)*")
_AFTER = regex.compile(rf"(?r)(?:\s|{_TAGS}|[♪♫])*")
_ENDS = regex.compile(r"""(?:(?<!\.\.)[.!?。！？؟।♪♫\])]["'”’»」]*|\p{Lu}{3}:?)$""")
_CUT = regex.compile(rf"(?P<tag>{OURS.pattern})| +|(?<=[{UNSPACED}、。，])(?=[{UNSPACED}])(?![\p{{M}}ー])")


class _Line(NamedTuple):
    start: int  # of its words, after any tags around them all, and after a speaker's dash
    end: int
    cue: int
    begins: float  # as its cue does, in seconds
    ends: float
    has_speaker: bool


def _seconds(hours: str | None, minutes: str, seconds: str, fraction: str) -> float:
    return 3600 * int(hours or 0) + 60 * int(minutes) + float(f"{seconds}.{fraction}")


def _words_in(line: str) -> tuple[int, int]:
    """Return where a line's words lie. A tag at its edge belongs to them if its partner is among them."""
    start = _BEFORE.match(line).end()
    end = max(_AFTER.match(line).start(), start)
    opened = []
    for tag in _TAG.finditer(line):
        if tag[2] and not tag[1]:
            opened.append(tag)
        elif tag[2] and opened and opened[-1][2].lower() == tag[2].lower():
            opening = opened.pop()
            if opening.start() < start <= tag.start() < end:
                start = opening.start()
            elif start <= opening.start() < end <= tag.start():
                end = tag.end()
    return start, end


def _lines(text: str) -> Iterator[_Line]:
    """Yield the lines that have words. Numbers, names of cues, notes and styles lie outside the cues."""
    lines = list(_LINE.finditer(text))
    timings = [_TIMING.match(line[1]) for line in lines]
    cue = None
    for number, line in enumerate(lines):
        if timing := timings[number]:
            cue = (number, _seconds(*timing.groups()[:4]), _seconds(*timing.groups()[4:]))
        elif not line[1].strip():
            cue = None
        elif cue:
            start, end = _words_in(line[1])
            if any(map(str.isalpha, _TAG.sub("", line[1][start:end]))):
                has_speaker = bool(regex.search(r"<v[ .]|(?:^|[>}\s])(?:[-–—]|>>)", line[1][:start]))
                yield _Line(line.start() + start, line.start() + end, *cue, has_speaker)


def _sentences(text: str, lines: list[_Line]) -> Iterator[list[_Line]]:
    def words(line: _Line) -> str:
        return _TAG.sub("", text[line.start : line.end]).strip()

    last_lines = {line.cue: line for line in lines}.values()
    is_punctuated = 2 * sum(bool(_ENDS.search(words(line))) for line in last_lines) > len(last_lines)

    def goes_on(line: _Line, following: _Line) -> bool:
        pause = following.begins - line.ends
        if following.has_speaker or (following.cue != line.cue and not -0.1 <= pause <= LONGEST_PAUSE):
            return False
        if _ENDS.search(words(line)) or regex.search("[♪♫]", text[line.end : following.start]):
            return False
        starts_small = words(following).lstrip(".… ")[:1].islower()
        return starts_small or (is_punctuated and not words(line).endswith(("...", "…", ":")))

    sentence: list[_Line] = []
    for line in lines:
        if sentence and not (len(sentence) < MOST_LINES and goes_on(sentence[-1], line)):
            yield sentence
            sentence = []
        sentence.append(line)
    if sentence:
        yield sentence


def shared_out(translation: str, lengths: list[int]) -> list[str]:
    """Cut a text into shares like these lengths, between words and outside pairs of tags. Some may be empty."""
    cuts = []
    depth = 0
    for found in _CUT.finditer(translation):
        if tag := found["tag"]:
            depth += -1 if tag.startswith("</") else tag.endswith(">") and not tag.endswith("/>")
        elif not depth:
            cuts.append(found.start())
    ends = []
    for number, length_so_far in enumerate(itertools.accumulate(lengths[:-1])):
        ideal = len(translation) * length_so_far / sum(lengths)
        free = cuts[: max(len(cuts) - (len(lengths) - 2 - number), 1)]  # each later share needs a cut too
        best = min(
            free, key=lambda cut: abs(cut - ideal) - 6 * (translation[cut - 1] in ",;:、，"), default=len(translation)
        )
        ends.append(best)
        cuts = [cut for cut in cuts if cut > best]
    return [translation[start:end].strip() for start, end in itertools.pairwise([0, *ends, len(translation)])]


def _as_text(words: str, is_vtt: bool) -> str:
    """SRT has no escapes, so what a player would take for syntax becomes a sign that looks like it."""
    words = regex.sub(r"[\x00-\x1f\x85\u2028\u2029]+", " ", words)
    if is_vtt:
        return escaped(words)
    words = regex.sub(r"<(?=/?[A-Za-z])", "‹", words.replace("-->", "→"))
    return regex.sub(r"\{(?=\\|[A-Za-z]:)", "｛", words)


def _add_line(inline: Inline, written: str, is_vtt: bool) -> None:
    tags = list(_TAG.finditer(written))
    closers = {}
    opened: list[int] = []
    for number, tag in enumerate(tags):
        if tag[2] and not tag[1]:
            opened.append(number)
        elif tag[2] and opened and tags[opened[-1]][2].lower() == tag[2].lower():
            closers[opened.pop()] = number
    pair_ending_at: dict[int, int] = {}
    position = 0
    for number, tag in enumerate([*tags, None]):
        words = written[position : tag.start() if tag else None]
        inline.add_text(html.unescape(words) if is_vtt else words)
        if tag is None:
            break
        position = tag.end()
        if number in closers:
            pair_ending_at[closers[number]] = inline.open(verbatim(tag[0]))
        elif number in pair_ending_at:
            inline.close(pair_ending_at[number], verbatim(tag[0]))
        else:
            inline.add_point(verbatim(tag[0]))


def _edit(text: str, lines: list[_Line], is_vtt: bool) -> Edit | None:
    inline = Inline()
    gaps = [text[line.end : following.start] for line, following in itertools.pairwise(lines)]
    for number, line in enumerate(lines):
        written = text[line.start : line.end]
        if number:  # dots that only say that the sentence goes on are no part of it
            written = " " + written.lstrip(".… ")
        _add_line(inline, regex.sub(r"(?:\.\.\.|…)$", "", written) if number < len(gaps) else written, is_vtt)
    source = inline.text(keeps_spaces=False)
    escape = functools.partial(_as_text, is_vtt=is_vtt)

    def write(translation: str) -> str | None:
        if not inline.written(source, translation, escape):
            return None
        shares = shared_out(translation.strip(), [line.end - line.start for line in lines])
        parts = []
        shown = ""
        for gap, share in zip(["", *gaps], shares, strict=True):
            shown = inline.written(share, share, escape) or shown  # a cue with no words left goes on showing the last
            if share or gap.strip():
                parts += [gap, shown]
        return "".join(parts)

    start, end = lines[0].start, lines[-1].end
    return inline.edit(start, end, source, [verbatim(text[start:end])], write)


def _chunks(task: DocumentTask, is_vtt: bool) -> Iterator[DocumentChunk]:
    text, encoding = whole_text(task.file, task.settings.encoding_of("source"))
    if text.strip() and not (_TIMING.search(text) or text.startswith("WEBVTT")):
        raise InputError(
            f"{task.file.name}, line 1: there is no cue here, with times such as 00:00:01,000 --> 00:00:02,000.\n"
            "Check the file, or give --format text to translate each line as it is."
        )
    edits = (_edit(text, lines, is_vtt) for lines in _sentences(text, list(_lines(text))))
    return edited_plain(text, filter(None, edits), encoding)


chunks_srt = functools.partial(_chunks, is_vtt=False)
chunks_vtt = functools.partial(_chunks, is_vtt=True)
