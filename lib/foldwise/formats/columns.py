"""Finding the source and the target among the columns of a table, under any title and header rows."""

import itertools
import re
import unicodedata
from collections.abc import Iterator, Sequence

from foldwise.errors import InputError
from foldwise.files.paths import InputFile
from foldwise.formats.records import (
    ORIGIN_SUFFIX,
    UNREVIEWED,
    Reading,
    Record,
    best_match,
    is_origin,
    origin_columns,
    unguard,
)
from foldwise.progress import log

Row = tuple[int, list[str]]  # its line, and its cells

LANGUAGES = {
    "ar": "arabic العربية", "bg": "bulgarian", "bn": "bengali", "ca": "catalan català", "cs": "czech čeština ces",
    "cy": "welsh cymraeg", "da": "danish dansk", "de": "german deutsch allemand deu ger", "el": "greek",
    "en": "english anglais englisch inglés eng", "es": "spanish español espagnol spanisch spa", "et": "estonian",
    "eu": "basque", "fa": "persian farsi", "fi": "finnish suomi", "fr": "french français francais französisch fra fre",
    "ga": "irish", "he": "hebrew", "hi": "hindi", "hr": "croatian", "hu": "hungarian magyar", "id": "indonesian",
    "is": "icelandic", "it": "italian italiano ita", "ja": "japanese 日本語 jpn", "ko": "korean 한국어",
    "lt": "lithuanian", "lv": "latvian", "nl": "dutch nederlands nld", "no": "norwegian norsk", "pl": "polish polski",
    "pt": "portuguese português por", "ro": "romanian", "ru": "russian русский rus", "sk": "slovak", "sl": "slovenian",
    "sr": "serbian", "sv": "swedish svenska", "sw": "swahili", "ta": "tamil", "th": "thai", "tr": "turkish türkçe",
    "uk": "ukrainian", "ur": "urdu", "vi": "vietnamese", "zh": "chinese 中文 zho",
}  # fmt: skip
CODES = {name: code for code, names in LANGUAGES.items() for name in [code, *names.split()]}
SOURCE_NAME = re.compile(r"(source|src|original|input|msgid)([ _-]?(text|sentence|segment|string))?( ?\(.*\))?")
TARGET_NAME = re.compile(
    r"(target|tgt|trg|translation|translated|output|msgstr)([ _-]?(text|sentence|segment|string))?( ?\(.*\))?"
)
OTHER_NAME = re.compile(
    r"|id|key|line|index|no\.?|nr\.?|#|row|fold|score|notes?|comments?|context|status|unnamed: \d+"
    rf"|.+{ORIGIN_SUFFIX}"
)
LINE_NUMBER = re.compile(r" *\d[\d.,Ee+]* *")  # as spreadsheets may rewrite it
LOOK_AT = 20  # rows in which to find the header


def _plain(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).split()).casefold()


def _language(name: str) -> str:
    """A column's name as a language tag, if it is one: `en-US`, `English` or `English (US)`."""
    name = _plain(name)
    if OTHER_NAME.fullmatch(name):  # `id` and `no` are languages only for those who ask for them
        return ""
    if re.fullmatch(r"[a-z]{2}[-_][a-z]{2,4}", name) and name[:2] in CODES:
        return name
    return CODES.get(re.sub(r" ?\(.*\)$", "", name), "")


def _only(pattern: re.Pattern[str], names: Sequence[str]) -> int | None:
    found = [i for i, name in enumerate(names) if pattern.fullmatch(_plain(name))]
    return found[0] if len(found) == 1 else None


def by_name(names: Sequence[str], reading: Reading) -> tuple[int, int] | None:
    """The two columns, if these cells are names that identify them."""
    plain, wanted = [_plain(name) for name in names], reading.settings.columns
    if wanted and not all(column.isdecimal() for column in wanted):
        found = [int(c) - 1 if c.isdecimal() else plain.index(_plain(c)) if _plain(c) in plain else -1 for c in wanted]
        return (found[0], found[1]) if min(found) >= 0 else None
    tags = ["" if name.endswith(ORIGIN_SUFFIX) else _language(name) or name for name in plain]
    source, target = (best_match(lang, tags) if lang else None for lang in (reading.source_lang, reading.target_lang))
    languages = [i for i, name in enumerate(names) if _language(name) and i not in (source, target)]
    source = _only(SOURCE_NAME, names) if source is None else source
    target = _only(TARGET_NAME, names) if target is None else target
    if len(languages) == (source is None) + (target is None):
        source = languages.pop(0) if source is None and not reading.source_lang else source
        target = languages.pop() if target is None and not reading.target_lang else target
    return (source, target) if source is not None and target is not None and source != target else None


def adopt(names: Sequence[str], columns: tuple[int, int], reading: Reading) -> None:
    """Take the corpus's languages from its column names, unless they are known."""
    source, target = (_language(names[i]) if i < len(names) else "" for i in columns)
    reading.source_lang, reading.target_lang = (
        reading.source_lang or source or None,
        reading.target_lang or target or None,
    )


def by_number(file: InputFile, reading: Reading, width: int) -> tuple[int, int] | None:
    wanted = reading.settings.columns
    if not wanted or not all(column.isdecimal() for column in wanted):
        return None
    if not all(1 <= int(column) <= width for column in wanted):
        raise InputError(
            f"{file.name} has {width} columns, numbered from 1, but --columns asks for {' and '.join(wanted)}."
        )
    return int(wanted[0]) - 1, int(wanted[1]) - 1


def cannot_choose(file: InputFile, position: int, names: Sequence[str], reading: Reading) -> InputError:
    listed = ", ".join(repr(name[:30]) for name in names[:12])
    wanted = reading.settings.columns or [lang for lang in (reading.source_lang, reading.target_lang) if lang]
    problem = f"cannot find {' and '.join(wanted)}" if wanted else "cannot tell the source and the target"
    return InputError(
        f"{file.name}, line {position:,}: {problem} among the columns {listed}.\n"
        "Choose two with --columns, by name or by number from 1."
    )


def named_columns(file: InputFile, position: int, names: Sequence[str], reading: Reading) -> tuple[int, int]:
    """For formats whose columns always have names."""
    columns = by_number(file, reading, len(names)) or by_name(names, reading)
    others = [i for i, name in enumerate(names) if not OTHER_NAME.fullmatch(_plain(name))]
    if (
        columns is None
        and len(others) == 2
        and not reading.settings.columns
        and not _contradicts(names, others, reading)
    ):
        columns = others[0], others[1]
    if columns is None:
        raise cannot_choose(file, position, names, reading)
    adopt(names, columns, reading)
    return columns


def _contradicts(names: Sequence[str], columns: Sequence[int], reading: Reading) -> bool:
    """Whether their names speak against taking two columns as source and target, in that order."""
    roles = zip(columns, (reading.source_lang, reading.target_lang), (TARGET_NAME, SOURCE_NAME), strict=True)
    return any(
        other_role.fullmatch(_plain(names[i]))
        or (wanted and _language(names[i]) and best_match(wanted, [_language(names[i])]) is None)
        for i, wanted, other_role in roles
    )


def _reads_as_names(cells: Sequence[str]) -> bool:
    """Whether two cells are names that we know, one of them of a side or a language, or are a column and its origin."""
    names = set(map(_plain, cells)) - {""}
    if any(name + ORIGIN_SUFFIX in names for name in names):
        return True
    sides = [name for name in names if _language(name) or SOURCE_NAME.fullmatch(name) or TARGET_NAME.fullmatch(name)]
    return bool(sides) and len(sides) + sum(bool(OTHER_NAME.fullmatch(name)) for name in names) >= 2


def _filled(cells: Sequence[str]) -> list[int]:
    return [i for i, cell in enumerate(cells) if cell.strip()]


def _find_header(start: Sequence[Row], reading: Reading) -> int | None:
    """The header is the first row with two cells, if they name our columns. A title may have two cells as well."""
    wide = [i for i, (_, cells) in enumerate(start) if len(_filled(cells)) >= 2]
    if reading.settings.header is False or not wide:
        return None
    for i in wide[: 3 if reading.settings.columns else 2]:
        cells = start[i][1]
        if by_name(cells, reading) or (i == wide[0] and _reads_as_names(cells)):
            titled = all(
                len(start[k][1]) != len(cells) or _filled(start[k][1]) != _filled(cells) for k in wide if k < i
            )
            if titled or start[i][0] > start[i - 1][0] + 1 or not _filled(start[i - 1][1]) or reading.settings.columns:
                return i
    return wide[0] if reading.settings.header else None


def _is_batch(start: Sequence[Row], reading: Reading) -> bool:
    """Whether the rows are as `pick` writes them: a line number, a sentence, and a translation if there is one yet."""
    rows = [cells for _, cells in start if _filled(cells)]
    numbered = all(LINE_NUMBER.fullmatch(cells[0]) and _filled(cells) in ([0, 1], [0, 1, 2]) for cells in rows)
    sides = [[cell for cells in rows for cell in cells[i : i + 1] if cell.strip()] for i in (1, 2)]
    worded = all(2 * sum(any(map(str.isalpha, cell)) for cell in side) >= len(side) for side in sides)
    wanted, wide = reading.settings.columns, any(len(cells) > 2 for cells in rows)
    return numbered and worded and (wanted == ["2", "3"] or (wide and not wanted)) and not reading.settings.header


def records_of(file: InputFile, rows: Iterator[Row], reading: Reading) -> Iterator[Record]:
    start = list(itertools.islice(rows, LOOK_AT))
    while start and not any(_filled(cells) for _, cells in start) and (more := next(rows, None)):
        start = [more, *itertools.islice(rows, LOOK_AT)] if _filled(more[1]) else [more]
    if not any(_filled(cells) for _, cells in start):
        return
    if _is_batch(start, reading):
        for position, cells in itertools.chain(start, rows):
            source, target = [*cells, "", "", ""][1:3]
            yield Record(
                position, unguard(source.lstrip(" ")), target, "too many columns" if _filled(cells[3:]) else None
            )
        return
    header = _find_header(start, reading)
    width = max(len(cells) for _, cells in start)
    if header is not None:
        position, names = start[header]
        columns = named_columns(file, position, names, reading)
        source, target = (names[i] if i < len(names) else "" for i in columns)
        log.info(f"{file.name}: line {position} is a header. The source is {source!r}, and the target {target!r}.")
        start, width = start[header + 1 :], len(names)
        marks = origin_columns(names, columns)
    else:
        names = []
        columns, width = _unnamed_columns(file, start, reading, width)
        marks = [column + 1 for column in columns if column + 1 not in columns]  # `translate` adds the two together
    for position, cells in itertools.chain(start, rows):
        source, target = (cells[i] if i < len(cells) else "" for i in columns)
        if _filled(cells[width:]):  # a delimiter inside unquoted text: we cannot know which cell it belongs to
            yield Record(position, source, target, "too many columns")
        elif any(is_origin(cells[column]) for column in marks if column < len(cells)):
            yield Record(position, source, target, UNREVIEWED)
        else:
            yield Record(position, source, target, "repeated header" if names and cells == names else None)


def _unnamed_columns(
    file: InputFile, start: Sequence[Row], reading: Reading, width: int
) -> tuple[tuple[int, int], int]:
    """Without a header, the columns are the only two that hold words. Also returns the width of a sound row."""
    if numbered := by_number(file, reading, width):
        return numbered, width
    rows = [cells for _, cells in start if _filled(cells)]
    worded = [sum(any(map(str.isalpha, cells[i])) for cells in rows if i < len(cells)) for i in range(width)]
    used = [i for i in range(width) if 3 * sum(i in _filled(cells) for cells in rows) >= len(rows)]
    text = used if len(used) == 2 and all(worded[i] for i in used) else [i for i in used if 2 * worded[i] > len(rows)]
    if len(text) != 2 or reading.settings.columns:
        position, cells = max(start, key=lambda row: len(_filled(row[1])))
        raise cannot_choose(file, position, cells, reading)
    return (text[0], text[1]), max(used + text) + 1
