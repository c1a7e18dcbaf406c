"""Curves and model parameters from quotes."""
