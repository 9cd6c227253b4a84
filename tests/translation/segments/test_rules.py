"""The rules that the search obeys word by word, against their meaning for a whole order of words."""

import itertools
import random

import numpy as np
import pytest

from foldwise.translation.decode.guidance import obeys
from foldwise.translation.segments.rules import rules_of

SIZE = 6


def coverage(words):
    gap = min(set(range(SIZE + 1)) - set(words))
    return gap, sum(1 << (word - gap) for word in words if word > gap)


def means(order, zone, pair, wall, in_order):
    place = {word: at for at, word in enumerate(order)}
    spread = [place[word] for word in range(*zone)]
    held = sorted(range(pair[0], pair[1] + 1), key=place.get)
    return (
        max(spread) - min(spread) == len(spread) - 1
        and (held[0], held[-1], place[pair[1]] - place[pair[0]]) == (*pair, pair[1] - pair[0])
        and all(word < wall for word in order[:wall])
        and place[in_order[0]] < place[in_order[1]]
    )


@pytest.mark.parametrize("seed", range(25))
def test_the_search_can_finish_every_order_that_it_can_start_and_just_the_right_ones(seed):
    rng = random.Random(seed)
    while True:
        zone, pair, in_order = (tuple(sorted(rng.sample(range(SIZE), 2))) for _ in range(3))
        inside, other = set(range(*zone)), set(range(pair[0], pair[1] + 1))
        if not inside & other or other <= inside or inside <= other - set(pair):
            break
    wall = rng.randrange(SIZE)
    rules, orders = np.array(rules_of(SIZE, [zone], [pair], [wall], list(in_order)), np.int32), [()]
    for _ in range(SIZE):
        longer = [
            [
                (*order, word)
                for word in set(range(SIZE)) - set(order)
                if obeys(rules, coverage(order), coverage((*order, word)), (word, word + 1), SIZE)
            ]
            for order in orders
        ]
        assert all(longer)
        orders = list(itertools.chain(*longer))
    assert set(orders) == {
        order for order in itertools.permutations(range(SIZE)) if means(order, zone, pair, wall, in_order)
    }
