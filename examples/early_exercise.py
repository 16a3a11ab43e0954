"""The early-exercise premium of a call on the maximum, and the region where it is exercised."""

import kouext as kx

model = kx.paper.SET1.model.replace({"dividend_yield[0]": 0.10, "dividend_yield[1]": 0.06})
call, spot = kx.Call(100, on="max"), (110, 100)

rights = {"European": "european", "Quarterly": [0.25, 0.5, 0.75], "American": "american"}
quotes = {name: kx.price(model, call, 1.0, spot, exercise=right) for name, right in rights.items()}
for name, quote in quotes.items():
    premium = quote.value - quotes["European"].value
    print(f"{name:10} {quote.value:.4f} +/- {quote.error:.0e}, premium {premium:.4f}")

grid = kx.Grid.around_strike(300, strike=100, s_max=2000)
solution = kx.solve(model, call, 1.0, grid=grid, steps=100, exercise="american")
solution.plot("exercise_region", s_max=250).figure.savefig("exercise_region.png")
print("The region is in exercise_region.png.")
