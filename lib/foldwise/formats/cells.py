"""Keeping a user's text from becoming a formula when a spreadsheet opens our TSV."""

import re

# A spreadsheet runs a cell that starts with one of these, and takes off a leading quote before it looks.
_DANGEROUS = re.compile(r"""'*\s*["=+@-]""")


def guard(cell: str) -> str:
    return "'" + cell if _DANGEROUS.match(cell) else cell


def unguard(cell: str) -> str:
    return cell[1:] if cell.startswith("'") and _DANGEROUS.match(cell) else cell
