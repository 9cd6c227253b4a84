"""The link posteriors of one sentence pair in one direction, under each alignment model.

Every model generates word j of one side from word i of the other, or from the empty word. It reads `emit[j, i]` and
`empty[j]`, the probabilities of word j given each, overwrites them with the posteriors, and returns the log-likelihood.
"""

import math

import numpy as np

from foldwise.runtime.arrays import Float32Array, Float64Array
from foldwise.runtime.jit import kernel

EMPTY = 0.08  # the prior of the empty word, and
TENSION = 4.0  # the pull towards the diagonal, as in Dyer, Chahuneau and Smith (2013)
MAX_JUMP = 32  # longer jumps share the last weight on their side
JUMPS = 2 * MAX_JUMP + 1
NEGLIGIBLE = np.float32(1e-7)  # a state below this share of the forward mass passes nothing on


@kernel
def independent_posteriors(emit: Float32Array, empty: Float32Array, diagonal: bool) -> float:
    """IBM Model 1 (Brown et al. 1993), or with `diagonal` Model 2 with the prior exp(-TENSION |i/n - j/m|)."""
    m, n = emit.shape
    tension, p_empty = (TENSION, EMPTY) if diagonal else (0.0, 1 / (n + 1))
    rising = np.empty(n, np.float32)
    for i in range(n):
        rising[i] = math.exp(tension * (i + 1) / n)
    falling = np.float32(1) / rising
    likelihood = 0.0
    for j in range(m):
        here = np.float32(math.exp(tension * (j + 1) / m))
        inverse = np.float32(1) / here
        priors, total = np.float32(0), np.float32(0)
        for i in range(n):
            prior = min(rising[i] * inverse, falling[i] * here)
            emit[j, i] *= prior
            priors += prior
            total += emit[j, i]
        scale = (1 - p_empty) / priors
        whole = scale * total + p_empty * empty[j]
        factor = np.float32(scale / whole)
        for i in range(n):
            emit[j, i] *= factor
        empty[j] *= p_empty / whole
        likelihood += math.log(whole)
    return likelihood


@kernel
def _transitions(jumps: Float32Array, n: int) -> Float32Array:
    """Row r leaves position r - 1, so row 0 starts the sentence. Column n ends it."""
    moves = np.empty((n + 1, n + 1), np.float32)
    for r in range(n + 1):
        total = np.float32(0)
        for i in range(n + 1):
            moves[r, i] = jumps[min(max(i - r + 1, -MAX_JUMP), MAX_JUMP) + MAX_JUMP]
            total += moves[r, i]
        factor = np.float32(1 - EMPTY) / total
        for i in range(n + 1):
            moves[r, i] *= factor
    return moves


@kernel
def _dot(a: Float32Array, b: Float32Array) -> np.float32:
    """In four running sums: fast, and unlike `fastmath` the same on every processor."""
    s0 = s1 = s2 = s3 = np.float32(0)
    whole = len(b) // 4 * 4
    for i in range(0, whole, 4):
        s0 += a[i] * b[i]
        s1 += a[i + 1] * b[i + 1]
        s2 += a[i + 2] * b[i + 2]
        s3 += a[i + 3] * b[i + 3]
    for i in range(whole, len(b)):
        s0 += a[i] * b[i]
    return (s0 + s1) + (s2 + s3)


@kernel
def hmm_posteriors(emit: Float32Array, empty: Float32Array, jumps: Float32Array, jump_counts: Float64Array) -> float:
    """The HMM of Vogel, Ney and Tillmann (1996). As in Och and Ney (2003), the empty word keeps the last position."""
    m, n = emit.shape
    moves = _transitions(jumps, n)
    at = np.zeros((m + 1, n + 1), np.float32)  # at[j, r]: the last position before word j was r - 1; rows sum to 1
    linked = np.zeros((m, n), np.float32)  # the part of at[j + 1, i + 1] in which word j came from word i
    at[0, 0] = 1
    likelihood = 0.0
    for j in range(m):
        arriving = linked[j]
        for r in range(n + 1):
            mass = at[j, r]
            if mass > NEGLIGIBLE:
                leaving = moves[r]
                for i in range(n):
                    arriving[i] += mass * leaving[i]
        total = _dot(arriving, emit[j]) + np.float32(EMPTY) * empty[j]
        likelihood += math.log(total)
        scale = np.float32(1) / total
        empty[j] *= np.float32(EMPTY) * scale
        at[j + 1, 0] = at[j, 0] * empty[j]
        for i in range(n):
            emit[j, i] *= scale
            arriving[i] *= emit[j, i]
            at[j + 1, i + 1] = arriving[i] + at[j, i + 1] * empty[j]
    after = moves[:, n].copy()  # the scaled probability of all that follows, per last position
    ending = _dot(after, at[m])
    after /= ending
    used = np.zeros((n + 1, n + 1), np.float32)  # times `moves`, the expected count of each transition
    for r in range(n + 1):
        used[r, n] = at[m, r] / ending
    onward = np.empty(n, np.float32)
    for j in range(m - 1, -1, -1):
        for i in range(n):
            onward[i] = emit[j, i] * after[i + 1]
            emit[j, i] = linked[j, i] * after[i + 1]
        staying = empty[j]
        empty[j] *= _dot(at[j], after)
        for r in range(n + 1):
            mass = at[j, r]
            after[r] *= staying
            if mass > NEGLIGIBLE:
                after[r] += _dot(moves[r], onward)
                counts = used[r]
                for i in range(n):
                    counts[i] += mass * onward[i]
    for r in range(n + 1):
        for i in range(n + 1):
            jump_counts[min(max(i - r + 1, -MAX_JUMP), MAX_JUMP) + MAX_JUMP] += used[r, i] * moves[r, i]
    return likelihood + math.log(ending)
