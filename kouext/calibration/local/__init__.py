"""The fit of local volatility.

surface    one asset's quotes as a surface of implied volatilities
knots      where the leverage has its values, its first guess, and its penalty for roughness
objective  what the fit minimises: the quotes' misfit and the penalties
leverage   the search for one asset's leverage under given jumps, and how it follows the quotes
jumps      the quotes that the jumps are fitted to, and the room that the others leave them
stages     the jumps first, then the share of them that is kept, and the leverage
"""
