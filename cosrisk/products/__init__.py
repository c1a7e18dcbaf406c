"""Trades as booked, resolved to arrays."""
