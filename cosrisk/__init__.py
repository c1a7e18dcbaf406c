"""Counterparty exposure by the Fourier-cosine method."""

__version__ = "0.1.0"
