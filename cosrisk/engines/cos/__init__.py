"""The Fourier-cosine engine."""
