import io
import math
import random

import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

from foldwise import InputError
from foldwise.arrays.flat import ragged
from foldwise.corpus.spelling import Numbering, arpa_spellings
from foldwise.translation.lm.arpa import read_arpa, write_arpa
from foldwise.translation.lm.table import word_scores
from tests.samples import input_file
from tests.translation.lm.oracle import arpa_entries, arpa_score

# Model-written. As pruning can, it leaves out a suffix ("b c"), a context ("c a") and the unknown word.
PRUNED = """a comment
\\data\\
ngram 1=5
ngram  2=   3
ngram 3=3

\\1-grams:
-99\t<s>\t-0.3
-0.9\t</s>
-0.5 a -0.2
-0.6\tb\t-0.1
-7e-1\tc\t0.05

\\2-grams:
-0.2\t<s> a\t-0.4
-0.3\ta b\t-0.15
-0.25\tb a\t-0.35

\\3-grams:
-0.1\ta b c
-0.05\tc a b
-0.12\t<s> a </s>

\\end\\
"""


def load(folder, text):
    numbering = Numbering()
    return read_arpa(input_file(folder, "m.arpa", text), numbering), numbering


def score(table, numbering, words):
    return word_scores(table, ragged([numbering.ids(pa.array(words, pa.string())).tolist()])).sum() / math.log(10)


@given(st.lists(st.sampled_from("abcz"), max_size=7))
def test_a_pruned_model_scores_by_the_back_off_rule_before_and_after_a_round_trip(tmp_path, words):
    table, numbering = load(tmp_path, PRUNED)
    write_arpa(table, arpa_spellings(numbering.words), written := io.BytesIO())
    expected = pytest.approx(arpa_score(arpa_entries(PRUNED), words), abs=1e-4)
    assert score(table, numbering, words) == expected
    assert arpa_score(arpa_entries(written.getvalue().decode()), words) == expected


@pytest.mark.parametrize("name", ["arpa/mini.irstlm.en.3g.lm", "arpa/nc-5k.lm.76", "moses-regression/europarl.lm"])
def test_models_from_irstlm_and_srilm(data, tmp_path, name):
    text = (data / "formats" / name).read_text(encoding="utf-8")
    (table, numbering), entries, rng = load(tmp_path, text), arpa_entries(text), random.Random(0)
    grams = [[word for word in gram if not word.startswith("<")] for gram in entries]
    for _ in range(100):
        words = [word for gram in rng.sample(grams, 3) for word in gram] + ["unheard-of"]
        assert score(table, numbering, words) == pytest.approx(arpa_score(entries, words), abs=1e-3)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (PRUNED[:-20], "line 22: expected a score, 3 words"),
        (PRUNED[:-7], "cut short"),
        (PRUNED.replace("-0.6\t", "much\t"), "line 11: expected a score"),
        (PRUNED.replace("ngram 3=3", "ngram 3=4"), "header counts"),
        ("just text\n", "not an ARPA file"),
    ],
)
def test_damaged_files_are_refused(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        load(tmp_path, text)


@given(st.integers(0, len(PRUNED)), st.integers(0, 20), st.text("\\1-grams: \t\n.e", max_size=4))
def test_any_damage_gives_a_usable_model_or_a_clear_error(tmp_path, at, removed, added):
    try:
        assert math.isfinite(score(*load(tmp_path, PRUNED[:at] + added + PRUNED[at + removed :]), list("abcabz")))
    except InputError as error:
        assert "m.arpa" in str(error)
