import io
import random
from collections import Counter

import pytest
from hypothesis import given
from hypothesis import strategies as st
from sentencepiece import SentencePieceProcessor, SentencePieceTrainer

from foldwise.text.subwords import cut, learn_pieces, shown, whole_words
from tests.text.test_tokenizer import VERBATIMS

RANDOM = random.Random(0)
WORDS = ["".join(RANDOM.choices(["ka", "li", "mo", "té", "s", "ab"], k=RANDOM.randint(1, 5))) for _ in range(900)]
COUNTS = Counter(WORDS[:600])
PIECES = learn_pieces(COUNTS, 60)


def test_words_are_cut_as_sentencepiece_cuts_them():
    model, size = io.BytesIO(), len(PIECES.split(" ")) + 3  # it counts three symbols of its own
    SentencePieceTrainer.train(
        sentence_iterator=iter(WORDS[:600]), model_writer=model, model_type="bpe", vocab_size=size, minloglevel=2
    )
    peer = SentencePieceProcessor(model_proto=model.getvalue())
    for word in WORDS[600:]:
        expected = [piece for own in peer.encode(word, out_type=str) if (piece := own.lstrip("▁"))]
        assert [shown(piece) for piece in cut(word, PIECES)] == [expected[0], *(f"##{own}" for own in expected[1:])]


@given(st.lists(st.text("kalimotésb-'#3é▁ж", min_size=1, max_size=12), max_size=6))
def test_joining_undoes_cutting(words):
    assert whole_words(piece for word in words for piece in cut(word, PIECES)) == words


@pytest.mark.parametrize("word", [*VERBATIMS, "kali3", "kaliж"])
def test_what_must_be_copied_stays_whole(word):
    assert cut(word, PIECES) == [word]


def test_a_piece_that_the_model_lacks_falls_into_smaller_ones():
    assert cut("limo", PIECES) == ["limo"]
    assert [shown(piece) for piece in cut("limo", PIECES, lambda piece: piece != "limo")] == ["li", "##mo"]


def test_a_piece_is_never_glued_to_a_number_or_a_comma():
    assert whole_words(["\tka", "12", "\tli", ",", "\tmo", "\ts"]) == ["ka", "12", "li", ",", "mos"]


def test_a_hyphen_continues_a_word_but_does_not_begin_one():
    assert whole_words(["ka", "\t-", "\t-", "\tli", ",", "\t-", "\tmo"]) == ["ka--li", ",", "-", "mo"]
