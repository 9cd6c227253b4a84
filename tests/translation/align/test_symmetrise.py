import pytest

from foldwise.translation.align.symmetrise import symmetrise
from tests.samples import pack_links, read_lines, unpack_links

FORWARD, BACKWARD = {(0, 0), (1, 1), (4, 4)}, {(0, 0), (1, 4), (6, 0)}


@pytest.mark.parametrize(
    ("method", "expected"),
    [
        ("intersection", {(0, 0)}),
        ("union", FORWARD | BACKWARD),
        ("grow-diag", {(0, 0), (1, 1)}),
        ("grow-diag-final-and", {(0, 0), (1, 1), (4, 4)}),
        ("grow-diag-final", {(0, 0), (1, 1), (4, 4), (6, 0)}),
    ],
)
def test_each_method(method, expected):
    merged = symmetrise(pack_links([set(), FORWARD]), pack_links([set(), BACKWARD]), method)
    assert unpack_links(merged) == [set(), expected]


def test_the_links_are_those_of_fast_align(data):
    forward, backward, expected = (
        [
            {tuple(map(int, link.split("-"))) for link in line.split()}
            for line in read_lines(data / f"reference/moses-2k/{name}.links")
        ]
        for name in ("forward", "reverse", "train")
    )
    assert unpack_links(symmetrise(pack_links(forward), pack_links(backward), "grow-diag-final-and")) == expected
