"""One price to a tolerance, then the paper's 27 prices from the compiled kernels."""

import time

import kouext as kx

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
