"""An exponential that compiled loops can take with vector instructions, as they cannot the library's."""

import math
from typing import Any

from numba import njit, types
from numba.extending import intrinsic

_EXP = tuple(1 / math.factorial(power) for power in range(13))
_LN2_HIGH, _LN2_LOW = 0.6931471803691238, 1.9082149292705877e-10
_ROUNDER = 1.5 * 2**52 + 1023


@intrinsic
def _low_bits_as_exponent(typing_context: Any, number: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        bits = builder.bitcast(arguments[0], context.get_value_type(types.int64))
        return builder.bitcast(builder.shl(bits, bits.type(52)), arguments[0].type)

    return types.float64(types.float64), generate


@njit(inline="always")
def exp(x: float) -> float:
    """Accurate to about 1e-15 for |x| up to 700, if the caller is compiled without reordering."""
    shifted = x * (1 / math.log(2)) + _ROUNDER
    twos = shifted - _ROUNDER
    r, c = (x - twos * _LN2_HIGH) - twos * _LN2_LOW, _EXP
    s = r * r
    even = c[0] + s * (c[2] + s * (c[4] + s * (c[6] + s * (c[8] + s * (c[10] + s * c[12])))))
    odd = c[1] + s * (c[3] + s * (c[5] + s * (c[7] + s * (c[9] + s * c[11]))))
    return (even + r * odd) * _low_bits_as_exponent(shifted)
