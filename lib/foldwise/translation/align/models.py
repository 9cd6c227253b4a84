"""The link posteriors of one sentence pair in one direction, under each alignment model.

Every model generates word j of one side from word i of the other, or from the empty word. It reads `emit[j, i]` and
`empty[j]`, the probabilities of word j given each, overwrites them with the posteriors, and returns the log-likelihood.
"""

import math
from typing import NamedTuple

import numpy as np

from foldwise.arrays.flat import Float32Array, Float64Array
from foldwise.arrays.jit import hot, kernel

EMPTY = 0.08  # the prior of the empty word, and
TENSION = 4.0  # the pull towards the diagonal, as in Dyer, Chahuneau and Smith (2013)
MAX_JUMP = 32  # longer jumps share the last weight on their side
JUMPS = 2 * MAX_JUMP + 1
NEGLIGIBLE = np.float32(1e-5)  # a state below this share of the forward mass passes nothing on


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


class _Trellis(NamedTuple):
    """State r says that the last linked position was r - 1, so state 0 starts the sentence. Position n ends it."""

    weights: Float32Array  # of going from state r to position i, at n - r + i
    leaving: Float32Array  # per state: what turns those weights into probabilities
    at: Float32Array  # [j, r]: the probability of each state before word j, given the words before it
    linked: Float32Array  # [j, i]: the part of at[j + 1, i + 1] in which word j came from word i
    after: Float32Array  # per state: the scaled probability of all that follows
    onward: Float32Array
    used: Float32Array  # times `weights`, the expected count of each distance


@hot
def _sum_of_products(a: Float32Array, b: Float32Array) -> np.float32:
    """In four running sums: fast, and unlike `fastmath` the same on every processor."""
    s0 = s1 = s2 = s3 = np.float32(0)
    for quarter in range(len(b) // 4):
        i = np.uint64(4 * quarter)
        s0 += a[i] * b[i]
        s1 += a[i + np.uint64(1)] * b[i + np.uint64(1)]
        s2 += a[i + np.uint64(2)] * b[i + np.uint64(2)]
        s3 += a[i + np.uint64(3)] * b[i + np.uint64(3)]
    for rest in range(len(b) // 4 * 4, len(b)):
        s0 += a[rest] * b[rest]
    return (s0 + s1) + (s2 + s3)


@hot
def _forward(emit: Float32Array, empty: Float32Array, t: _Trellis) -> float:
    """Also divides each word's emissions by its probability, which keeps the backward pass in range."""
    m, n = emit.shape
    t.at[0, 0] = 1
    likelihood = 0.0
    for j in range(m):
        arriving, own, before, now = t.linked[j], emit[j], t.at[j, 1:], t.at[j + 1, 1:]
        for r in range(n + 1):
            if t.at[j, r] > NEGLIGIBLE:
                mass, weights = t.at[j, r] * t.leaving[r], t.weights[n - r :]
                for i in range(n):
                    arriving[i] += mass * weights[i]
        total = _sum_of_products(arriving, own) + np.float32(EMPTY) * empty[j]
        likelihood += math.log(total)
        scale = np.float32(1) / total
        staying = empty[j] = empty[j] * np.float32(EMPTY) * scale
        t.at[j + 1, 0] = t.at[j, 0] * staying
        for i in range(n):
            own[i] *= scale
            arriving[i] *= own[i]
        for i in range(n):
            now[i] = arriving[i] + before[i] * staying
    return likelihood


@hot
def _backward(emit: Float32Array, empty: Float32Array, t: _Trellis) -> float:
    """Returns the log-probability of the final jump."""
    m, n = emit.shape
    after, onward, later = t.after, t.onward, t.after[1:]
    for r in range(n + 1):
        after[r] = t.leaving[r] * t.weights[2 * n - r]
    ending = _sum_of_products(after, t.at[m])
    for r in range(n + 1):
        after[r] /= ending
        t.used[2 * n - r] = t.at[m, r] * t.leaving[r] / ending
    for j in range(m - 1, -1, -1):
        own, linked, staying = emit[j], t.linked[j], empty[j]
        for i in range(n):
            onward[i] = own[i] * later[i]
        for i in range(n):
            own[i] = linked[i] * later[i]
        empty[j] *= _sum_of_products(t.at[j], after)
        for r in range(n + 1):
            after[r] *= staying
        for r in range(n + 1):
            if t.at[j, r] > NEGLIGIBLE:
                after[r] += t.leaving[r] * _sum_of_products(t.weights[n - r :], onward)
                mass, used = t.at[j, r] * t.leaving[r], t.used[n - r :]
                for i in range(n):
                    used[i] += mass * onward[i]
    return math.log(ending)


@hot
def _jump(place: int, n: int) -> int:
    return min(max(place - n + 1, -MAX_JUMP), MAX_JUMP) + MAX_JUMP


@kernel
def hmm_posteriors(emit: Float32Array, empty: Float32Array, jumps: Float32Array, jump_counts: Float64Array) -> float:
    """The HMM of Vogel, Ney and Tillmann (1996). As in Och and Ney (2003), the empty word keeps the last position."""
    m, n = emit.shape
    rows, grids = np.zeros((5, 2 * n + 1), np.float32), np.zeros((2, m + 1, n + 1), np.float32)
    t = _Trellis(rows[0], rows[1], grids[0], grids[1], rows[2, : n + 1], rows[3, :n], rows[4])
    window = 0.0
    for place in range(2 * n + 1):
        t.weights[place] = jumps[_jump(place, n)]
        window += t.weights[place]
        if place >= n:
            t.leaving[2 * n - place] = (1 - EMPTY) / window
            window -= t.weights[place - n]
    likelihood = _forward(emit, empty, t) + _backward(emit, empty, t)
    for place in range(2 * n + 1):
        jump_counts[_jump(place, n)] += t.used[place] * t.weights[place]
    return likelihood
