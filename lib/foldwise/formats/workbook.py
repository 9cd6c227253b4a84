"""Excel workbooks. Each visible sheet is a table of its own."""

import datetime
import re
import shutil
import tempfile
import warnings
from collections.abc import Iterable, Iterator, Sequence
from typing import IO, Any

from foldwise.errors import InputError
from foldwise.files.compression import open_bytes
from foldwise.formats.columns import records_of
from foldwise.formats.records import Batch, ReadingState, Record, Value, writable
from foldwise.progress import log
from foldwise.storage.paths import InputFile

LONGEST_CELL = 32_767  # characters, in Excel
ROWS_IN_A_SHEET = 1 << 20
ESCAPE = re.compile(r"_x00([01][0-9A-Fa-f])_")  # how Excel writes a control character


def _text(value: Any) -> str:
    if isinstance(value, str):
        return ESCAPE.sub(lambda code: chr(int(code[1], 16)), value)
    if isinstance(value, datetime.datetime) and value.time() == datetime.time():
        return value.date().isoformat()
    if isinstance(value, bool):
        return str(value).upper()
    return "" if value is None else str(value)


def _sheets(file: InputFile, book: Any, reading: ReadingState) -> Iterator[Record]:
    refused: list[InputError] = []
    has_records = False
    for sheet in book.worksheets:
        if sheet.sheet_state != "visible":
            log.warning(f"passing over the hidden sheet {sheet.title!r} of {file.name}.")
            continue
        sheet.reset_dimensions()  # some programs write a wrong size, which would cut the table short
        rows = ((i, list(map(_text, row))) for i, row in enumerate(sheet.iter_rows(values_only=True), 1))
        try:
            for record in records_of(InputFile(f"{file.name}, sheet {sheet.title!r}", file.path), rows, reading):
                has_records = True
                yield record
        except InputError as error:
            refused.append(error)
    if refused and not has_records:
        raise refused[0]
    for refusal in refused:  # such as a cover sheet
        log.warning(f"passing over {refusal}")


def read(file: InputFile, reading: ReadingState) -> Iterator[Record]:
    import openpyxl  # slow to import

    with tempfile.TemporaryFile() as seekable:
        with open_bytes(file) as stream:
            shutil.copyfileobj(stream, seekable)
        try:
            with warnings.catch_warnings(action="ignore"):  # about styles and extensions, which we do not read
                book = openpyxl.load_workbook(seekable, read_only=True, data_only=True)
            yield from _sheets(file, book, reading)
        except InputError:
            raise
        except Exception as error:  # openpyxl has no exception of its own for a damaged file
            raise InputError(f"{file.name} is not a readable xlsx workbook ({error}). Save it again as xlsx.") from None


def write_rows(output: IO[bytes], names: Sequence[str], rows: Iterable[Sequence[Value]], widths: Sequence[int]) -> None:
    """Write a table with a header as a stream. Rows that do not fit one sheet go on in the next."""
    from openpyxl import Workbook  # slow to import
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.styles import Alignment
    from openpyxl.utils import get_column_letter

    book = Workbook(write_only=True)
    wrapped = Alignment(wrap_text=True, vertical="top")

    def new_sheet() -> Any:
        sheet = book.create_sheet()
        sheet.freeze_panes = "A2"
        for column, width in enumerate(widths, 1):
            sheet.column_dimensions[get_column_letter(column)].width = width
        sheet.append(names)
        return sheet

    def cell(sheet: Any, value: Value) -> Any:
        if not isinstance(value, str):
            return value
        written = WriteOnlyCell(sheet, "\n".join(map(writable, value.split("\n"))))
        written.data_type = "s"
        written.number_format = "@"  # so that editing it makes no formula either
        written.alignment = wrapped
        return written

    sheet = new_sheet()
    cut_rows = 0
    for number, row in enumerate(rows):
        if number and number % (ROWS_IN_A_SHEET - 1) == 0:
            sheet = new_sheet()
        cut_rows += any(isinstance(value, str) and len(value) > LONGEST_CELL for value in row)
        sheet.append([cell(sheet, value) for value in row])
    if cut_rows:
        log.warning(f"{cut_rows:,} rows are cut short to fit Excel's cells. TSV or CSV holds them whole.")
    with tempfile.TemporaryFile() as seekable:
        book.save(seekable)
        seekable.seek(0)
        shutil.copyfileobj(seekable, output)


def write_xlsx(output: IO[bytes], batch: Batch) -> None:
    from openpyxl import Workbook  # slow to import
    from openpyxl.styles import Alignment, Font

    book = Workbook()
    sheet = book.active
    sheet.append(["line", "source", "target"])
    for cell in sheet[1]:
        cell.font = Font(bold=True)
    for row, (line, text) in enumerate(batch.sentences, 2):
        sheet.cell(row, 1, line)
        sheet.cell(row, 2, writable(text)).data_type = "s"
        for column in (2, 3):  # as text, so that neither editing a cell nor typing into one makes a formula or a date
            sheet.cell(row, column).number_format = "@"
            sheet.cell(row, column).alignment = Alignment(wrap_text=True, vertical="top")
    sheet.freeze_panes = "A2"
    sheet.column_dimensions["B"].width = sheet.column_dimensions["C"].width = 70
    book.save(output)
