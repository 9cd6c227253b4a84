"""Undoing mojibake: UTF-8 that was once read in a code page, so that "gelöscht" became "gelÃ¶scht"."""

import pyarrow as pa
import pyarrow.compute as pc

from foldwise.noise.stems import SIDES

# A first byte of UTF-8 and a later one, as Windows-1252 and Latin-1 show them. Other text need not be looked at.
SUSPECT = r"[Â-ð][\x{80}-\x{bf}€‚ƒ„…†‡ˆ‰Š‹ŒŽ‘’“”•–—˜™š›œžŸ]"


def _repaired(text: str) -> str:
    import ftfy  # only where it is needed, since it is slow to import

    return ftfy.fix_encoding(text, restore_byte_a0=True, replace_lossy_sequences=False, fix_c1_controls=False)


def without_mojibake(records: pa.Table) -> pa.Table:
    """Repair both sides, and add the column `is_repaired`."""
    is_repaired = pa.chunked_array([pa.repeat(False, len(records))])
    for side in SIDES:
        lines = records[side].combine_chunks()
        is_suspect = pc.and_not(pc.match_substring_regex(lines, SUSPECT), records["tokenised"].combine_chunks())
        suspects = lines.filter(is_suspect).to_pylist()
        if suspects:
            repaired = pc.replace_with_mask(lines, is_suspect, pa.array(map(_repaired, suspects), lines.type))
            is_repaired = pc.or_(is_repaired, pc.not_equal(lines, repaired))
            records = records.set_column(records.schema.get_field_index(side), side, repaired)
    return records.append_column("is_repaired", is_repaired)
