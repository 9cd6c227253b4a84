"""Writing sentences for people to translate, in formats that the readers take back once they are filled in."""

import re
from collections.abc import Callable, Sequence
from typing import IO, NamedTuple

from lxml import etree

from foldwise.corpus.cells import guard

UNDETERMINED = "und"  # XLIFF demands a source language, and this tag is for an unknown one
XLIFF = "urn:oasis:names:tc:xliff:document:1.2"
LONGEST_CELL = 32_767  # characters, in Excel

_UNWRITABLE = re.compile(r"[\x00-\x1f\x85\u2028\u2029\ufffe\uffff]")  # in a row of TSV, or in XML


class Batch(NamedTuple):
    sentences: Sequence[tuple[int, str]]  # with their line numbers, from 1
    origin: str
    source_lang: str | None
    target_lang: str | None


def _plain(text: str) -> str:
    return _UNWRITABLE.sub(" ", text)


def write_tsv(output: IO[bytes], batch: Batch) -> None:
    output.writelines(f"{line}\t{guard(_plain(text))}\t\n".encode() for line, text in batch.sentences)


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
        sheet.cell(row, 2, _plain(text)).data_type = "s"
        for column in (2, 3):  # as text, so that neither editing a cell nor typing into one makes a formula or a date
            sheet.cell(row, column).number_format = "@"
            sheet.cell(row, column).alignment = Alignment(wrap_text=True, vertical="top")
    sheet.freeze_panes = "A2"
    sheet.column_dimensions["B"].width = sheet.column_dimensions["C"].width = 70
    book.save(output)


def write_xliff(output: IO[bytes], batch: Batch) -> None:
    def add(parent: etree._Element, name: str, attributes: dict[str, str] | None = None) -> etree._Element:
        return etree.SubElement(parent, f"{{{XLIFF}}}{name}", attributes)

    root = etree.Element(f"{{{XLIFF}}}xliff", version="1.2", nsmap={None: XLIFF})
    languages = {"source-language": batch.source_lang or UNDETERMINED, "target-language": batch.target_lang}
    named = {name: tag.replace("_", "-") for name, tag in languages.items() if tag}
    origin = _plain(batch.origin.encode(errors="replace").decode())
    body = add(add(root, "file", {"original": origin, "datatype": "plaintext", **named}), "body")
    for line, text in batch.sentences:
        unit = add(body, "trans-unit", {"id": str(line)})
        add(unit, "source").text = _plain(text)
        add(unit, "target", {"state": "needs-translation"}).text = ""
    output.write(etree.tostring(root, encoding="UTF-8", xml_declaration=True, pretty_print=True))


WRITERS: dict[str, Callable[[IO[bytes], Batch], None]] = {"tsv": write_tsv, "xlsx": write_xlsx, "xliff": write_xliff}
