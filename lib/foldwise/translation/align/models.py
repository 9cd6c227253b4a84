"""The link posteriors of one sentence pair in one direction, under each alignment model.

Every model generates word j of one side from word i of the other, or from the empty word. It reads `emit[j, i]` and
`empty[j]`, the probabilities of word j given each, overwrites them with the posteriors, and returns the log-likelihood.
As in Dyer, Chahuneau and Smith (2013), m words are generated from n.
"""

import math
from typing import NamedTuple

import numpy as np

from foldwise.arrays.flat import Float32Array, Float64Array
from foldwise.arrays.jit import hot, kernel

EMPTY = 0.08  # the prior of the empty word, as in Dyer et al.
TENSION = 4.0  # the pull towards the diagonal, as in Dyer et al.
MAX_JUMP = 32  # longer jumps share the last weight on their side
JUMPS = 2 * MAX_JUMP + 1
NEGLIGIBLE = np.float32(1e-5)  # a state below this share of the forward mass passes nothing on


@kernel
def independent_posteriors(emit: Float32Array, empty: Float32Array, diagonal: bool) -> float:
    """Apply IBM Model 1 (Brown et al. 1993), or with `diagonal` Model 2 with the prior exp(-TENSION |i/n - j/m|)."""
    m, n = emit.shape
    tension = TENSION if diagonal else 0.0
    p_empty = EMPTY if diagonal else 1 / (n + 1)
    # exp(-|a - b|) is the smaller of exp(a) / exp(b) and its inverse, so the inner loop needs no exponential.
    exp_i = np.empty(n, np.float32)
    for i in range(n):
        exp_i[i] = math.exp(tension * (i + 1) / n)
    inverse_exp_i = np.float32(1) / exp_i
    likelihood = 0.0
    for j in range(m):
        exp_j = np.float32(math.exp(tension * (j + 1) / m))
        inverse_exp_j = np.float32(1) / exp_j
        prior_sum = np.float32(0)  # a plain 0.0 would make numba sum in 64 bits
        joint_sum = np.float32(0)
        for i in range(n):
            prior = min(exp_i[i] * inverse_exp_j, inverse_exp_i[i] * exp_j)
            emit[j, i] *= prior
            prior_sum += prior
            joint_sum += emit[j, i]
        prior_scale = (1 - p_empty) / prior_sum
        p_word = prior_scale * joint_sum + p_empty * empty[j]
        factor = np.float32(prior_scale / p_word)
        for i in range(n):
            emit[j, i] *= factor
        empty[j] *= p_empty / p_word
        likelihood += math.log(p_word)
    return likelihood


class _Trellis(NamedTuple):
    """State r says that the last linked position was r - 1, so state 0 starts the sentence. Position n ends it."""

    weights: Float32Array  # of going from state r to position i, at n - r + i
    normalisers: Float32Array  # per state: what turns those weights into probabilities
    alpha: Float32Array  # [j, r]: the forward probability of each state before word j, given the words before it
    linked: Float32Array  # [j, i]: the part of alpha[j + 1, i + 1] in which word j came from word i
    beta: Float32Array  # per state: the backward probability, scaled, of all that follows the current word
    emit_beta: Float32Array  # per position: the current word's emission from it, times beta after that
    usage: Float32Array  # times `weights`, the expected count of each distance


@hot
def _sum_of_products(a: Float32Array, b: Float32Array) -> np.float32:
    """Return a dot product, in four running sums: fast, and unlike `fastmath` the same on every processor."""
    sum0 = sum1 = sum2 = sum3 = np.float32(0)
    for group in range(len(b) // 4):
        i = np.uint64(4 * group)  # numba tests a signed index for being negative, but not an unsigned one
        sum0 += a[i] * b[i]
        sum1 += a[i + np.uint64(1)] * b[i + np.uint64(1)]
        sum2 += a[i + np.uint64(2)] * b[i + np.uint64(2)]
        sum3 += a[i + np.uint64(3)] * b[i + np.uint64(3)]
    for rest in range(len(b) // 4 * 4, len(b)):
        sum0 += a[rest] * b[rest]
    return (sum0 + sum1) + (sum2 + sum3)


@hot
def _forward(emit: Float32Array, empty: Float32Array, trellis: _Trellis) -> float:
    """Run the forward pass, and return the log-probability of the words.

    It also divides each word's emissions by its probability, which keeps the backward pass in range. In both passes,
    the inner loops run over slices from 0, which the compiler can vectorise.
    """
    m, n = emit.shape
    trellis.alpha[0, 0] = 1
    likelihood = 0.0
    for j in range(m):
        linked = trellis.linked[j]
        emissions = emit[j]
        alpha_before = trellis.alpha[j, 1:]
        alpha_after = trellis.alpha[j + 1, 1:]
        for r in range(n + 1):
            if trellis.alpha[j, r] > NEGLIGIBLE:
                mass = trellis.alpha[j, r] * trellis.normalisers[r]
                weights = trellis.weights[n - r :]
                for i in range(n):
                    linked[i] += mass * weights[i]
        p_word = _sum_of_products(linked, emissions) + np.float32(EMPTY) * empty[j]
        likelihood += math.log(p_word)
        scale = np.float32(1) / p_word
        staying = empty[j] * np.float32(EMPTY) * scale  # the empty word leaves the state as it is
        empty[j] = staying
        trellis.alpha[j + 1, 0] = trellis.alpha[j, 0] * staying
        for i in range(n):
            emissions[i] *= scale
            linked[i] *= emissions[i]
        for i in range(n):
            alpha_after[i] = linked[i] + alpha_before[i] * staying
    return likelihood


@hot
def _backward(emit: Float32Array, empty: Float32Array, trellis: _Trellis) -> float:
    """Run the backward pass, which leaves the posteriors. Returns the log-probability of the final jump."""
    m, n = emit.shape
    beta = trellis.beta
    beta_by_position = trellis.beta[1:]
    emit_beta = trellis.emit_beta
    for r in range(n + 1):
        beta[r] = trellis.normalisers[r] * trellis.weights[2 * n - r]
    p_end = _sum_of_products(beta, trellis.alpha[m])
    for r in range(n + 1):
        beta[r] /= p_end
        trellis.usage[2 * n - r] = trellis.alpha[m, r] * trellis.normalisers[r] / p_end
    for j in range(m - 1, -1, -1):
        emissions = emit[j]
        linked = trellis.linked[j]
        staying = empty[j]
        for i in range(n):
            emit_beta[i] = emissions[i] * beta_by_position[i]
        for i in range(n):
            emissions[i] = linked[i] * beta_by_position[i]  # now the posterior
        empty[j] *= _sum_of_products(trellis.alpha[j], beta)
        for r in range(n + 1):
            beta[r] *= staying
        for r in range(n + 1):
            if trellis.alpha[j, r] > NEGLIGIBLE:
                beta[r] += trellis.normalisers[r] * _sum_of_products(trellis.weights[n - r :], emit_beta)
                mass = trellis.alpha[j, r] * trellis.normalisers[r]
                usage = trellis.usage[n - r :]
                for i in range(n):
                    usage[i] += mass * emit_beta[i]
    return math.log(p_end)


@hot
def _jump(index: int, n: int) -> int:
    """Return the jump parameter that stands behind an index into the trellis's weights."""
    return min(max(index - n + 1, -MAX_JUMP), MAX_JUMP) + MAX_JUMP


@kernel
def hmm_posteriors(emit: Float32Array, empty: Float32Array, jumps: Float32Array, jump_counts: Float64Array) -> float:
    """Apply the HMM of Vogel, Ney and Tillmann (1996), and add the expected jumps to `jump_counts`.

    As in Och and Ney (2003), the empty word keeps the last position.
    """
    m, n = emit.shape
    # Two allocations serve the seven arrays, since this runs for every sentence.
    rows = np.zeros((5, 2 * n + 1), np.float32)
    grids = np.zeros((2, m + 1, n + 1), np.float32)
    trellis = _Trellis(
        weights=rows[0],
        normalisers=rows[1],
        alpha=grids[0],
        linked=grids[1],
        beta=rows[2, : n + 1],
        emit_beta=rows[3, :n],
        usage=rows[4],
    )
    window = 0.0  # the sum of the last n + 1 weights, which are those of one state's jumps
    for index in range(2 * n + 1):
        trellis.weights[index] = jumps[_jump(index, n)]
        window += trellis.weights[index]
        if index >= n:
            trellis.normalisers[2 * n - index] = (1 - EMPTY) / window
            window -= trellis.weights[index - n]
    likelihood = _forward(emit, empty, trellis)
    likelihood += _backward(emit, empty, trellis)
    for index in range(2 * n + 1):
        jump_counts[_jump(index, n)] += trellis.usage[index] * trellis.weights[index]
    return likelihood
