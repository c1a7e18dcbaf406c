"""Exposure engines, behind one protocol."""
