import pytest

from foldwise.translation.segments.repairs import repaired


def linked(text):
    """`word:0,2` is linked to the first and the third source word."""
    return [
        (word, {int(own) for own in links.split(",") if own})
        for word, _, links in (own.partition(":") for own in text.split())
    ]


@pytest.mark.parametrize(
    ("words", "searched", "expected"),
    [
        ("inserts a new page here .", "fügt:0 eine:1 neue:2 Seite:3 hier:4 .:5", "fügt hier eine neue Seite ein ."),
        ("inserts a row here .", "fügt:0 Zeile:2 hier:3 .:4", "fügt hier eine Zeile ein ."),
        (
            "inserts a new row here today .",
            "fügt:0 neue:2 Zeile:3 hier:4 heute:5 .:6",
            "fügt hier heute eine neue Zeile ein .",
        ),
        ("deletes a new row here .", "löscht:0 eine:1 neue:2 Zeile:3 hier:4 .:5", None),
        ("inserts some other thing there .", "fügt:0 etwas:1,2,3 dort:4 .:5", None),
    ],
)
def test_only_what_differs_is_exchanged(words, searched, expected):
    stored = linked("fügt:0 hier:4 eine:1 neue:2 Zeile:3 ein:0 .:5")
    found = repaired(words.split(), linked(searched), ["inserts", "a", "new", "row", "here", "."], stored)
    assert (found and " ".join(word for word, _ in found)) == expected
