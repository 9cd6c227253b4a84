"""Finding the source and the target among the columns of a table, under any title and header rows."""

import itertools
import re
import unicodedata
from collections.abc import Iterator, Sequence

from foldwise.errors import InputError
from foldwise.formats.common.records import (
    ADDED_SUFFIXES,
    ORIGIN_SUFFIX,
    UNREVIEWED,
    LacksLanguages,
    ReadingState,
    Record,
    best_match,
    is_origin,
    origin_columns,
    unguard,
)
from foldwise.progress import log
from foldwise.storage.paths import InputFile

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
    rf"|.+(?:{'|'.join(ADDED_SUFFIXES)})"
)
LINE_NUMBER = re.compile(r" *\d[\d.,Ee+]* *")  # as spreadsheets may rewrite it
LOOK_AT = 20  # rows in which to find the header


def _plain(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).split()).casefold()


def _language(name: str) -> str:
    """Return a column's name as a language tag if it is one (`en-US`, `English`, `English (US)`), or else nothing."""
    name = _plain(name)
    if OTHER_NAME.fullmatch(name):  # `id` and `no` are languages only for those who ask for them
        return ""
    if re.fullmatch(r"[a-z]{2}[-_][a-z]{2,4}", name) and name[:2] in CODES:
        return name
    return CODES.get(re.sub(r" ?\(.*\)$", "", name), "")


def _only(pattern: re.Pattern[str], names: Sequence[str]) -> int | None:
    """Return the column whose name fits a pattern, if exactly one does."""
    matches = [i for i, name in enumerate(names) if pattern.fullmatch(_plain(name))]
    return matches[0] if len(matches) == 1 else None


def _asked_column(wanted: str, plain_names: list[str]) -> int:
    """Return the index of a column that --columns gives by name or number. It is negative if there is none."""
    if wanted.isdecimal():
        return int(wanted) - 1
    return plain_names.index(_plain(wanted)) if _plain(wanted) in plain_names else -1


def by_name(names: Sequence[str], reading: ReadingState) -> tuple[int, int] | None:
    """Return the source and target columns, if these cells are names that identify them."""
    plain_names = [_plain(name) for name in names]
    wanted = reading.settings.columns
    if wanted and not all(column.isdecimal() for column in wanted):
        columns = [_asked_column(column, plain_names) for column in wanted]
        return (columns[0], columns[1]) if min(columns) >= 0 else None
    tags = ["" if name.endswith(ADDED_SUFFIXES) else _language(name) or name for name in plain_names]
    source = best_match(reading.source_lang, tags) if reading.source_lang else None
    target = best_match(reading.target_lang, tags) if reading.target_lang else None
    other_languages = [i for i, name in enumerate(names) if _language(name) and i not in (source, target)]
    if source is None:
        source = _only(SOURCE_NAME, names)
    if target is None:
        target = _only(TARGET_NAME, names)
    if len(other_languages) == [source, target].count(None):
        if source is None and not reading.source_lang:
            source = other_languages.pop(0)
        if target is None and not reading.target_lang:
            target = other_languages.pop()
    if source is None or target is None or source == target:
        return None
    return source, target


def _cell(cells: Sequence[str], column: int) -> str:
    """Return a row's cell, which is empty if the row is too short."""
    return cells[column] if column < len(cells) else ""


def adopt(names: Sequence[str], columns: tuple[int, int], reading: ReadingState) -> None:
    """Take the corpus's languages from its column names, unless they are known."""
    source, target = columns
    reading.source_lang = reading.source_lang or _language(_cell(names, source)) or None
    reading.target_lang = reading.target_lang or _language(_cell(names, target)) or None


def by_number(file: InputFile, reading: ReadingState, width: int) -> tuple[int, int] | None:
    wanted = reading.settings.columns
    if not wanted or not all(column.isdecimal() for column in wanted):
        return None
    if not all(1 <= int(column) <= width for column in wanted):
        raise InputError(
            f"{file.name} has {width} columns, numbered from 1, but --columns asks for {' and '.join(wanted)}."
        )
    return int(wanted[0]) - 1, int(wanted[1]) - 1


def cannot_choose(file: InputFile, position: int, names: Sequence[str], reading: ReadingState) -> InputError:
    listed = ", ".join(repr(name[:30]) for name in names[:12])
    wanted = reading.settings.columns or [lang for lang in (reading.source_lang, reading.target_lang) if lang]
    problem = f"cannot find {' and '.join(wanted)}" if wanted else "cannot tell the source and the target"
    languages = list(filter(None, map(_language, names)))
    is_of_others = len(languages) > 1 and any(best_match(language, languages) is None for language in wanted)
    error = LacksLanguages if is_of_others and not reading.settings.columns else InputError
    return error(
        f"{file.name}, line {position:,}: {problem} among the columns {listed}.\n"
        "Choose two with --columns, by name or by number from 1."
    )


def named_columns(file: InputFile, position: int, names: Sequence[str], reading: ReadingState) -> tuple[int, int]:
    """Return the source and target columns of a format whose columns always have names."""
    columns = by_number(file, reading, len(names)) or by_name(names, reading)
    text_columns = [i for i, name in enumerate(names) if not OTHER_NAME.fullmatch(_plain(name))]
    if (
        columns is None
        and len(text_columns) == 2
        and not reading.settings.columns
        and not _contradicts(names, text_columns, reading)
    ):
        columns = text_columns[0], text_columns[1]
    if columns is None:
        raise cannot_choose(file, position, names, reading)
    adopt(names, columns, reading)
    return columns


def _contradicts(names: Sequence[str], columns: Sequence[int], reading: ReadingState) -> bool:
    """Return whether their names speak against taking two columns as source and target, in that order."""
    roles = zip(columns, (reading.source_lang, reading.target_lang), (TARGET_NAME, SOURCE_NAME), strict=True)
    for column, wanted, opposite_role in roles:
        if opposite_role.fullmatch(_plain(names[column])):
            return True
        language = _language(names[column])
        if wanted and language and best_match(wanted, [language]) is None:
            return True
    return False


def _reads_as_names(cells: Sequence[str]) -> bool:
    """Return whether two cells are known names, one of a side or a language, or are a column and its origin."""
    names = set(map(_plain, cells)) - {""}
    if any(name + ORIGIN_SUFFIX in names for name in names):
        return True
    sides = [name for name in names if _language(name) or SOURCE_NAME.fullmatch(name) or TARGET_NAME.fullmatch(name)]
    return bool(sides) and len(sides) + sum(bool(OTHER_NAME.fullmatch(name)) for name in names) >= 2


def _filled(cells: Sequence[str]) -> list[int]:
    """Return the columns whose cells are not blank."""
    return [i for i, cell in enumerate(cells) if cell.strip()]


def _has_letters(cell: str) -> bool:
    return any(map(str.isalpha, cell))


def _has_same_shape(cells: Sequence[str], other_cells: Sequence[str]) -> bool:
    return len(cells) == len(other_cells) and _filled(cells) == _filled(other_cells)


def _is_set_apart(start: Sequence[Row], index: int, wide_rows: list[int]) -> bool:
    """Return whether the rows above one can be a title: they have another shape, or a gap follows them."""
    line, cells = start[index]
    if not any(_has_same_shape(start[above][1], cells) for above in wide_rows if above < index):
        return True
    previous_line, previous_cells = start[index - 1]
    return line > previous_line + 1 or not _filled(previous_cells)


def _find_header(start: Sequence[Row], reading: ReadingState) -> int | None:
    """Return the header's index: the first row with two cells, if they name our columns. A title may have two too."""
    wide_rows = [index for index, (_, cells) in enumerate(start) if len(_filled(cells)) >= 2]
    if reading.settings.header is False or not wide_rows:
        return None
    rows_to_try = 3 if reading.settings.columns else 2
    for index in wide_rows[:rows_to_try]:
        _, cells = start[index]
        has_names = by_name(cells, reading) or (index == wide_rows[0] and _reads_as_names(cells))
        if has_names and (reading.settings.columns or _is_set_apart(start, index, wide_rows)):
            return index
    return wide_rows[0] if reading.settings.header else None


def _is_mostly_words(rows: Sequence[list[str]], column: int) -> bool:
    filled = [_cell(cells, column) for cells in rows if _cell(cells, column).strip()]
    return 2 * sum(map(_has_letters, filled)) >= len(filled)


def _is_batch(start: Sequence[Row], reading: ReadingState) -> bool:
    """Return whether the rows are as `pick` writes them: a line number, a sentence, and perhaps its translation."""
    rows = [cells for _, cells in start if _filled(cells)]
    is_numbered = all(LINE_NUMBER.fullmatch(cells[0]) and _filled(cells) in ([0, 1], [0, 1, 2]) for cells in rows)
    has_words = _is_mostly_words(rows, 1) and _is_mostly_words(rows, 2)
    wanted = reading.settings.columns
    columns_fit = wanted == ["2", "3"] if wanted else any(len(cells) > 2 for cells in rows)
    return is_numbered and has_words and columns_fit and not reading.settings.header


def _first_rows(rows: Iterator[Row]) -> list[Row]:
    """Take the rows by which a table is judged, passing over a long blank start. A blank table gives none."""
    start = list(itertools.islice(rows, LOOK_AT))
    if any(_filled(cells) for _, cells in start):
        return start
    for line, cells in rows:
        if _filled(cells):
            return [(line, cells), *itertools.islice(rows, LOOK_AT)]
    return []


def records_of(file: InputFile, rows: Iterator[Row], reading: ReadingState) -> Iterator[Record]:
    start = _first_rows(rows)
    if not start:
        return
    if _is_batch(start, reading):
        for position, cells in itertools.chain(start, rows):
            reason = "too many columns" if _filled(cells[3:]) else None
            yield Record(position, unguard(_cell(cells, 1).lstrip(" ")), _cell(cells, 2), reason)
        return
    header = _find_header(start, reading)
    width = max(len(cells) for _, cells in start)
    if header is not None:
        position, names = start[header]
        columns = named_columns(file, position, names, reading)
        source = _cell(names, columns[0])
        target = _cell(names, columns[1])
        log.info(f"{file.name}: line {position} is a header. The source is {source!r}, and the target {target!r}.")
        start = start[header + 1 :]
        width = len(names)
        marks = origin_columns(names, columns)
    else:
        names = []
        columns, width = _unnamed_columns(file, start, reading, width)
        marks = [column + 1 for column in columns if column + 1 not in columns]  # `translate` adds the two together
    for position, cells in itertools.chain(start, rows):
        source = _cell(cells, columns[0])
        target = _cell(cells, columns[1])
        if _filled(cells[width:]):  # a delimiter inside unquoted text: we cannot know which cell it belongs to
            yield Record(position, source, target, "too many columns")
        elif any(is_origin(cells[column]) for column in marks if column < len(cells)):
            yield Record(position, source, target, UNREVIEWED)
        else:
            yield Record(position, source, target, "repeated header" if names and cells == names else None)


def _unnamed_columns(
    file: InputFile, start: Sequence[Row], reading: ReadingState, width: int
) -> tuple[tuple[int, int], int]:
    """Return the only two columns that hold words, for a table without a header, and the width of a sound row."""
    if numbered := by_number(file, reading, width):
        return numbered, width
    rows = [cells for _, cells in start if _filled(cells)]
    rows_with_words = [sum(_has_letters(_cell(cells, column)) for cells in rows) for column in range(width)]
    rows_filled = [sum(bool(_cell(cells, column).strip()) for cells in rows) for column in range(width)]
    used = [column for column in range(width) if 3 * rows_filled[column] >= len(rows)]
    if len(used) == 2 and all(rows_with_words[column] for column in used):
        text_columns = used
    else:
        text_columns = [column for column in used if 2 * rows_with_words[column] > len(rows)]
    if len(text_columns) != 2 or reading.settings.columns:
        position, cells = max(start, key=lambda row: len(_filled(row[1])))
        raise cannot_choose(file, position, cells, reading)
    return (text_columns[0], text_columns[1]), max(used) + 1
