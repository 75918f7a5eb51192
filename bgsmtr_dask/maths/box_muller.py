"""The Box–Muller transform as one vectorised loop. Its series are exact to the precision of float32."""

import math

import numpy as np

from bgsmtr_dask.maths import Array
from bgsmtr_dask.maths.compiled import kernel

_F, _I = np.float32, np.int32
_ROOT_HALF_BITS = int(_F(0.5**0.5).view(_I))


@kernel("void(i4[::1], i4[::1], f4[::1], f4[::1])", any_order=True)
def box_muller(sizes: Array, angles: Array, cosines: Array, sines: Array) -> None:
    """√(−2 log u) times cos θ and sin θ, with u = |size| / 2³¹ and θ = π · angle / 2³¹."""
    for at in range(len(sizes)):
        # u = 2^power · mantissa, with the mantissa from √½ to √2, where log m = 2 atanh((m − 1)/(m + 1)) is short.
        bits = _F(max(abs(_F(sizes[at])), _F(0.5)) * _F(2.0**-31)).view(_I)
        power = _I(_I(bits - _ROOT_HALF_BITS) >> 23)
        mantissa = _I(bits - (power << 23)).view(_F)
        s = (mantissa - _F(1)) / (mantissa + _F(1))
        q = s * s
        atanh = s * (_F(1) + q * (_F(1 / 3) + q * (_F(1 / 5) + q * (_F(1 / 7) + q * _F(1 / 9)))))
        radius = np.sqrt(abs(_F(4) * atanh + _F(power) * _F(2 * math.log(2))))
        # θ is a number of quarter turns, and at most π/4 either way.
        turns = _I(_I(angles[at] + 2**29) >> 30)
        x = _F(_I(angles[at] - (turns << 30))) * _F(math.pi * 2.0**-31)
        q = x * x
        sin = x * (_F(1) - q * (_F(1 / 6) - q * (_F(1 / 120) - q * (_F(1 / 5040) - q * _F(1 / 362880)))))
        cos = _F(1) - q * (_F(1 / 2) - q * (_F(1 / 24) - q * (_F(1 / 720) - q * _F(1 / 40320))))
        radius = -radius if turns & 2 else radius
        cosines[at], sines[at] = radius * (-sin if turns & 1 else cos), radius * (cos if turns & 1 else sin)
