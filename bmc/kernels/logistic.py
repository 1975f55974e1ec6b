"""The logistic function and its integral on `Lanes`, to double precision.

The C library's exp and log take one number at a time, and would be most of a binomial gradient.
"""

import math

from bmc.kernels.compiler import inline
from bmc.kernels.lanes import Lanes, power_of_two, splat, where_positive

_ROUNDER = 1.5 * 2.0**52
_LOG2_E = 1 / math.log(2)
# log 2 in two parts, the first so short that its product with an exponent is exact.
_LOG_2_HIGH = math.floor(math.log(2) * 2**32) / 2**32
_LOG_2_LOW = 1.9082149292705877e-10
_EXP_SERIES = tuple(1 / math.factorial(k) for k in range(12, -1, -1))
_ATANH_SERIES = tuple(2 / (2 * k + 1) for k in range(15, -1, -1))


@inline
def _polynomial(coefficients: tuple[float, ...], x: Lanes) -> Lanes:
    value = splat(coefficients[0])
    for k in range(1, len(coefficients)):
        value = value * x + coefficients[k]
    return value


@inline
def _exp_of_negative(x: Lanes) -> Lanes:
    """eˣ for x ≤ 0, as 2ⁿeʳ with |r| ≤ (log 2) / 2."""
    x = where_positive(-700.0 - x, -700.0, x)
    shifted = x * _LOG2_E + _ROUNDER
    n = shifted - _ROUNDER
    return power_of_two(shifted) * _polynomial(_EXP_SERIES, x - n * _LOG_2_HIGH - n * _LOG_2_LOW)


@inline
def softplus_and_logistic(x: Lanes) -> tuple[Lanes, Lanes]:
    """log(1 + eˣ) and its derivative 1 / (1 + e⁻ˣ)."""
    small = _exp_of_negative(where_positive(x, 0.0 - x, x))
    z = small / (2.0 + small)  # log(1 + small) = 2 atanh z, and z ≤ 1/3
    softplus = where_positive(x, x, 0.0) + z * _polynomial(_ATANH_SERIES, z * z)
    return softplus, where_positive(x, 1.0, small) / (1.0 + small)
