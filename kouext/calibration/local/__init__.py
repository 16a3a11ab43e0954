"""The fit of local volatility.

surface    one asset's quotes as a surface of implied volatilities
knots      where the leverage has its values, its first guess, and its penalty for roughness
objective  the best leverage for one asset under given jumps, and how it follows the quotes
stages     the jumps from a thinned set of quotes, the share of them that is kept, and the leverage
"""
