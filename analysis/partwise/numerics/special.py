"""Special functions, written without branches or library calls so that their loops vectorize."""

import math

import numpy as np
from scipy import special

from partwise.numerics.arrays import Array
from partwise.numerics.compiled import inlined, kernel

_HALF_LOG_2PI = 0.5 * math.log(2 * math.pi)
_LOG_2 = math.log(2.0)
_SQRT_HALF_BITS = int(np.float64(math.sqrt(0.5)).view(np.int64))
_SMALLEST_LOG = -600.0
_LANES = 64
_MOST_FRACTION_TERMS = 200_000


@inlined
def _log(x: float) -> float:
    """log x for a positive normal float: x = m 2^e, and log m = 2 artanh((m - 1)/(m + 1))."""
    bits = np.float64(x).view(np.int64)
    exponent = (bits - _SQRT_HALF_BITS) >> 52
    mantissa = np.int64(bits - (exponent << 52)).view(np.float64)
    s = (mantissa - 1.0) / (mantissa + 1.0)
    z = s * s
    tail = 1 / 11 + z * (1 / 13 + z * (1 / 15 + z * (1 / 17 + z * (1 / 19))))
    series = 1.0 + z * (1 / 3 + z * (1 / 5 + z * (1 / 7 + z * (1 / 9 + z * tail))))
    return float(np.int32(exponent) * _LOG_2 + 2.0 * s * series)


@inlined
def _stirling_series(inverse: float) -> float:
    """log Γ(z) less Stirling's formula, given 1/z for z >= 8."""
    w = inverse * inverse
    tail = 1 / 1188 - w * (691 / 360360 - w * (1 / 156))
    return inverse * (1 / 12 - w * (1 / 360 - w * (1 / 1260 - w * (1 / 1680 - w * tail))))


@kernel
def _gamma_kernel(x: Array, log_gamma: Array, digamma: Array, trigamma: Array) -> None:
    for i in range(x.size):
        # Asymptotic series at z = x + 8, then back down the recurrence. The eight factors
        # x, ..., x + 7 pair up as u, u + 6, u + 10 and u + 12, so one division serves all.
        z = x[i] + 8.0
        u = x[i] * (x[i] + 7.0)
        low, high = u * (u + 6.0), (u + 10.0) * (u + 12.0)
        product = low * high
        shared = 1.0 / (product * z)
        inverse = shared * product
        over_low, over_high = shared * z * high, shared * z * low
        r0, r1 = over_low * (u + 6.0), over_low * u
        r2, r3 = over_high * (u + 12.0), over_high * (u + 10.0)
        pair_sum, total = 2.0 * x[i] + 7.0, r0 + r1 + r2 + r3
        log_z, w = _log(z), inverse * inverse

        stirling = (z - 0.5) * log_z - z + _HALF_LOG_2PI
        log_gamma[i] = stirling + _stirling_series(inverse) - _log(product)

        tail = 1 / 132 - w * (691 / 32760 - w * (1 / 12))
        series = w * (1 / 12 - w * (1 / 120 - w * (1 / 252 - w * (1 / 240 - w * tail))))
        digamma[i] = log_z - 0.5 * inverse - series - pair_sum * total

        tail = 5 / 66 - w * (691 / 2730 - w * (7 / 6))
        series = w * (1 / 6 - w * (1 / 30 - w * (1 / 42 - w * (1 / 30 - w * tail))))
        steps = pair_sum * pair_sum * (r0 * r0 + r1 * r1 + r2 * r2 + r3 * r3) - 2.0 * total
        trigamma[i] = inverse * (1.0 + 0.5 * inverse + series) + steps


def gamma_functions(x: Array) -> tuple[Array, Array, Array]:
    """log Γ, digamma and trigamma in one pass, for x between 1e-150 and 1e30."""
    log_gamma, digamma, trigamma = np.empty(x.shape), np.empty(x.shape), np.empty(x.shape)
    _gamma_kernel(_flat(x), log_gamma.ravel(), digamma.ravel(), trigamma.ravel())
    return log_gamma, digamma, trigamma


@inlined
def _stirling_error(x: float) -> float:
    """log Γ(x) less Stirling's formula, for any positive x."""
    small = x < 8.0
    z = x + 8.0 if small else x
    u = x * (x + 7.0)
    product = u * (u + 6.0) * (u + 10.0) * (u + 12.0)
    shift = (x - 0.5) * _log(z / x) + _log(z**8 / product) - 8.0
    return _stirling_series(1.0 / z) + (shift if small else 0.0)


@kernel
def _log_density_kernel(x: Array, y: Array, a: Array, b: Array, out: Array) -> None:
    """log(x^a y^b / B(a, b)), expanded around the mean so that large shapes do not cancel."""
    for i in range(x.size):
        total = a[i] + b[i]
        u, v = x[i] * total / a[i], y[i] * total / b[i]
        deviance = a[i] * (_log(u) - (u - 1.0)) + b[i] * (_log(v) - (v - 1.0))
        errors = _stirling_error(total) - _stirling_error(a[i]) - _stirling_error(b[i])
        out[i] = deviance + 0.5 * _log(a[i] * b[i] / total) - _HALF_LOG_2PI + errors


@kernel
def _fraction_kernel(x: Array, y: Array, a: Array, b: Array, out: Array, work: Array) -> None:
    """x^a y^b / (B(a, b) I_x(a, b)), by the continued fraction of DiDonato and Morris (1992).

    Lanes advance together by the three-term recurrence, rescaled at each term.
    """
    top, bottom, over = work[0], work[1], work[2]
    for first in range(0, x.size, _LANES):
        last = first + _LANES
        xs, ys, ps, qs = x[first:last], y[first:last], a[first:last], b[first:last]
        value = out[first:last]
        for i in range(xs.size):
            over[i] = 1.0 / (ps[i] + 1.0)
            value[i] = ps[i] * (ps[i] * ys[i] - qs[i] * xs[i] + 1.0) * over[i]
            top[i], bottom[i] = 1.0, 0.0
        for m in range(1, _MOST_FRACTION_TERMS):
            moving = 0
            for i in range(xs.size):
                p, q, t = ps[i], qs[i], xs[i]
                inner = m * (q - m) * t * over[i]
                numerator = (p + (m - 1)) * (p + q + (m - 1)) * inner * t * over[i]
                over[i] = 1.0 / (p + (2 * m + 1))
                slope = p * ys[i] - q * t + 1.0 + m * (2.0 - t)
                denominator = m + inner + (p + m) * slope * over[i]
                scale = 1.0 / (denominator + numerator * bottom[i])
                updated = (denominator * value[i] + numerator * top[i]) * scale
                moving += abs(updated - value[i]) > 2e-15 * updated
                top[i], bottom[i], value[i] = value[i] * scale, scale, updated
            if moving == 0:
                break


def beta_normal_scores(log_x: Array, log_y: Array, a: Array, b: Array) -> Array:
    """Φ⁻¹(I_x(a, b)) from log x and log(1 - x): finite however far x lies in either tail."""
    # The fraction converges below the mean; above it, take the other tail by symmetry.
    lower = np.exp(log_x) * (a + b + 2) < a + 1
    near, far = np.where(lower, log_x, log_y), np.where(lower, log_y, log_x)
    p, q = _flat(np.where(lower, a, b)), _flat(np.where(lower, b, a))
    floored = np.maximum(near, _SMALLEST_LOG)
    x, y = _flat(np.exp(floored)), _flat(np.exp(far))
    log_tail, fraction = np.empty(x.size), np.empty(x.size)
    _log_density_kernel(x, y, p, q, log_tail)
    _fraction_kernel(x, y, p, q, fraction, np.empty((3, _LANES)))
    log_tail -= np.log(fraction)
    log_tail += p * (near - floored).ravel()  # below the floor, the tail is proportional to x^a
    scores = special.ndtri_exp(np.minimum(log_tail, -1e-17)).reshape(lower.shape)
    return np.where(lower, scores, -scores)


def _flat(values: Array) -> Array:
    """One array type for every call, so that each kernel is compiled once."""
    return np.require(values, float, ["C", "W"]).ravel()
