import numpy as np
import pytest

from foldwise.translation.phrases.good_turing import KINDS, kinds_of, kinds_to_keep


def kind(count, length):
    count, length = np.array([count]), np.array([length])
    return int(kinds_of(count, [length, length], [count, count])[0])


@pytest.fixture
def census():
    """By Good and Turing, a pair seen once will be needed 0.6, 0.1 or 0.002 times, by its length."""
    every = np.zeros(KINDS, np.int64)
    for length, twice in {1: 300, 2: 50, 3: 1}.items():
        every[kind(1, length)], every[kind(2, length)] = 1000, twice
    return every, np.where(every == 1000, 900, 0)


@pytest.mark.parametrize(("size", "lengths"), [(10**6, [1, 2]), (651 + 1800, [1, 2]), (651 + 1799, [1]), (651, [])])
def test_the_kinds_that_will_be_needed_most_are_spared_while_there_is_room(census, size, lengths):
    spared = kinds_to_keep(*census, room=size)
    assert [length for length in (1, 2, 3) if spared[kind(1, length)]] == lengths
