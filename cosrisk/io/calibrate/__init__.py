"""The inputs of `calibrate` to a market, a model and the tables of its report."""
