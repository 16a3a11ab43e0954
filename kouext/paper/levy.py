"""The table of VG and NIG prices of Moda, in 't Hout, Vanmaele and Benth (arXiv:2511.02700)."""

import itertools
from typing import NamedTuple

from kouext import _checks as check
from kouext.levy import NormalInverseGaussian, VarianceGamma
from kouext.model import KouModel
from kouext.paper.problems import Price
from kouext.payoffs import Put
from kouext.pricing.price import price

_SPOTS = tuple(itertools.product((90.0, 100.0, 110.0), repeat=2))


class _Set(NamedTuple):
    jumps: VarianceGamma | NormalInverseGaussian
    rate: float
    maturity: float
    printed: tuple[float, ...]  # These are the published prices at `_SPOTS`.


# The NIG sets are converted to a subordinator with mean 1.
LEVY_SETS = {
    "VG0": _Set(
        VarianceGamma((0.3, 0.4), (-0.1, -0.2), 0.5, 1),
        rate=0.05,
        maturity=1,
        printed=(12.6534, 10.6121, 9.0136, 10.4061, 8.8015, 7.5309, 8.6181, 7.3464, 6.3290),
    ),
    "VG1": _Set(
        VarianceGamma((0.1, 0.15), (-0.1, -0.2), 0, 1 / 6),
        rate=0,
        maturity=0.5,
        printed=(10.1080, 5.8462, 3.0178, 5.7637, 2.9037, 1.3893, 2.8070, 1.3062, 0.6014),
    ),
    "NIG0": _Set(
        NormalInverseGaussian(
            (0.1949712251, 0.1830577455),
            (-0.3596042391, -0.02122054308),
            0.8447927228,
            0.002523405689,
        ),
        rate=0,
        maturity=0.5,
        printed=(11.4067, 7.8724, 5.1023, 7.8897, 5.1186, 3.1156, 5.1393, 3.1326, 1.7937),
    ),
    "NIG1": _Set(
        NormalInverseGaussian(
            (0.1924082865, 0.2336940828),
            (-0.2958455901, -0.292983594),
            0.5909964075,
            0.008754923637,
        ),
        rate=0,
        maturity=0.5,
        printed=(11.5830, 8.1529, 5.4657, 8.0910, 5.3953, 3.4311, 5.3381, 3.3735, 2.0397),
    ),
}


def levy_prices(name: str, *, tol: float = 1e-3) -> list[Price]:
    """The nine prices of the put on the average in the set "VG0", "VG1", "NIG0" or "NIG1".

    Examples
    --------
    >>> print(levy_prices("VG1")[1])
    VG1     90  100   5.84...  (paper  5.8462)
    """
    name = check.choice("name", name, [known.lower() for known in LEVY_SETS]).upper()
    jumps, rate, maturity, printed = LEVY_SETS[name]
    quote = price(KouModel((0, 0), 0, rate, jumps=jumps), Put(100), maturity, _SPOTS, tol=tol)
    rows = zip(_SPOTS, quote.value.tolist(), printed, strict=True)
    return [Price(name, s1, s2, value, known) for (s1, s2), value, known in rows]
