"""Exposure by finite differences, after de Graaf, Kandhai and Reisinger (2018)."""
