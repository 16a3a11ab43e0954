"""A note and a put to a tolerance, then the paper's 27 prices from the compiled kernels."""

import time

import kouext as kx

crashes = kx.Jumps(0.8, kx.DoubleExponential(0.25, 16, 9), kx.DoubleExponential(0.3, 14, 8))
model = kx.KouModel(sigma=(0.18, 0.23), rho=0.6, rate=0.035, jumps=crashes)
note = kx.Autocallable(
    [0.5, 1, 1.5, 2], fixings=(4500, 82), coupon=0.04, knock_in=0.6, notional=100
)
start = time.perf_counter()
quote = kx.price(model, note, spot=(4500, 82))
print(f"A two-year worst-of autocallable, in {1e3 * (time.perf_counter() - start):.1f} ms:")
print(f"  value {quote.value:.4f} +/- {quote.error:.1e}")
print(f"  delta {quote.delta.round(5).tolist()}, theta {quote.theta:.4f}\n")

start = time.perf_counter()
quote = kx.price(kx.paper.SET1.model, kx.Put(100), maturity=1.0, spot=(100, 100), tol=1e-5)
print(f"Set 1, put on the average at (100, 100), in {1e3 * (time.perf_counter() - start):.1f} ms:")
print(f"  value {quote.value:.6f} +/- {quote.error:.1e}")
print(f"  delta {quote.delta.round(5).tolist()}, theta {quote.theta:.4f}")
print(f"  gamma {quote.gamma.round(6).tolist()}\n")

print("The paper's prices, by 500 MCS2 steps on 1001 x 1001 nodes:")
start = time.perf_counter()
for problem in kx.paper.SETS:
    print(*kx.paper.prices(problem), sep="\n", flush=True)
info = kx.build_info()
print(
    f"{time.perf_counter() - start:.1f} s with {info['simd']} kernels, threads: {info['threads']}"
)
