"""The entry points `price`, `price_chain`, `sensitivities` and `solve`, and their results."""
