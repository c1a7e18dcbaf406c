"""Dynamics of rates and FX."""
