# cosrisk pfe --config configs/de_graaf/case_a.yaml
# An example from de Graaf, Kandhai and Reisinger.
# Case A: a five-year EUR/USD cross-currency swap, floating against floating.
# On coupon dates it is worth A (1 - M F(t) / F(0)), with A = 100 and M = 1.
portfolio: case_a.csv
market: market.yaml
model: model.yaml
engine: pde
dates: 101
