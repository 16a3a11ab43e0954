"""Prices and Greeks of the built-in payoffs by Fourier inversion."""

from kouext.pricing.fourier.inversion import evaluate

__all__ = ["evaluate"]
