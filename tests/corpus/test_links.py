import pytest
from hypothesis import given
from hypothesis import strategies as st

from foldwise import InputError
from foldwise.corpus.cleaning import clean, records_table
from foldwise.corpus.links import format_links, link_records, raise_for_links
from foldwise.corpus.settings import CleaningSettings
from tests.samples import input_file, unpack_links

PAIRS = [("a b c", "x y"), ("d", "z w v")]


def links_of(lines, pairs=PAIRS, tokenizer="none"):
    numbers, (sources, targets) = list(range(1, len(pairs) + 1)), zip(*pairs)
    records = records_table(line=numbers, file=0, position=numbers, source=sources, target=targets, links=lines)
    block = clean(records, CleaningSettings(tokenizer=tokenizer), linked=True)
    raise_for_links("my.links", [block.link_check])
    return block.links


def test_links_are_sorted_and_merged():
    assert format_links(links_of([" 2-1\t0-0 2?1 ", ""])).to_pylist() == ["0-0 2-1", ""]


def test_a_blank_side_takes_its_links_with_it_and_no_break_spaces_shift_nothing():
    links = links_of(["0-0", "7-7", "1-0"], [("a", "x"), (" \xa0", "y"), ("1\xa0000 b", "z")])
    assert unpack_links(links) == [{(0, 0)}, {(1, 0)}]


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        (["0-0", "0-3"], "my.links, line 2: link 0-3 is outside its pair of 1 and 3 words"),
        (["1-1 3-2", "1-3"], "1-based"),
        (["0-0 1-2", "2-0"], "swapped"),
        (["0-0", "zero-one"], "line 2: expected links"),
    ],
)
def test_bad_links_are_diagnosed(lines, message):
    with pytest.raises(InputError, match=message):
        links_of(lines)


def test_links_of_space_separated_words_are_not_applied_to_other_tokens():
    with pytest.raises(InputError, match="--tokenizer none"):
        links_of(["0-0 1-1"] * 60, [("well, yes", "eh, oui")] * 60, "moses")


def test_a3_files_are_read_in_either_direction(tmp_path):
    text = (
        "# Sentence pair (1) source length 3 target length 2 alignment score : 0.1\nx y \nNULL ({ }) a ({ 2 }) b ({ }) c ({ 1 }) \n"
        "# Sentence pair (2) source length 3 target length 1 alignment score : 0.1\nd \nNULL ({ }) z ({ }) w ({ }) v ({ 1 }) \n"
        "# Sentence pair (3) source length 2 target length 2 alignment score : 0.1\ne f \nNULL ({ }) NULL ({ 1 2 }) t ({ }) \n"
    )
    records = list(link_records([input_file(tmp_path, "A3.final", text)]))
    assert unpack_links(links_of(records, [*PAIRS, ("e f", "NULL t")])) == [
        {(0, 1), (2, 0)},
        {(0, 2)},
        {(0, 0), (1, 0)},
    ]


@given(
    st.lists(
        st.sampled_from(["0", "1", "99999999999", "-", " ", "?", "p", "\n", "({", "})", "x y", "٣"]), max_size=12
    ).map("".join)
)
def test_any_text_gives_links_in_range_or_a_clear_error(text):
    try:
        assert all(i < 3 and j < 2 for i, j in unpack_links(links_of([text, ""]))[0])
    except InputError as error:
        assert "my.links, line 1" in str(error)
