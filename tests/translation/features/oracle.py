"""The context models straight from their definitions, one word at a time and in floating point."""

import numpy as np

from foldwise.translation.features.anchors import ENDING, FROM_NEXT, FROM_PREVIOUS, LINKED
from foldwise.translation.features.network import AFTER, BEFORE


def anchors(size, links):
    """Per target word, its source position and how it came by it."""
    linked = {j: sorted(i for i, k in links if k == j) for j in range(size)}
    middle = {j: own[(len(own) - 1) // 2] for j, own in linked.items() if own}
    found = []
    for j in range(size):
        later, earlier = [k for k in middle if k > j], [k for k in middle if k < j]
        if j in middle:
            found.append((middle[j], LINKED))
        elif later:
            found.append((middle[min(later)], FROM_NEXT))
        else:
            found.append((middle[max(earlier)] if earlier else 0, FROM_PREVIOUS))
    return found


def word_scores(network, source, target, anchored):
    """The scores of all rows of the output, at each target word and at the end of the sentence."""
    around = [BEFORE] * 4 + [network.rows[0][word] for word in source] + [AFTER] * 4
    history = [BEFORE] * 3 + [network.rows[1][word] for word in target]
    for j, (i, kind) in enumerate([*anchored, (len(source) - 1, ENDING)]):
        inputs = np.vstack([network.source[around[i : i + 9]], network.target[history[j : j + 3][::-1]]])
        hidden = np.maximum(np.einsum("pe,peu->u", inputs.astype(float), network.hidden) + network.kinds[kind], 0)
        yield network.units * (network.output.astype(float) @ hidden) + network.bias


def network_score(network, source, target, anchored):
    rows = [*network.rows[1][list(target)], AFTER]
    return sum(min(scores[row], 0) for scores, row in zip(word_scores(network, source, target, anchored), rows))
