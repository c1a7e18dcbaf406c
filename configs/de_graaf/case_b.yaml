# cosrisk pfe --config configs/de_graaf/case_b.yaml
# An example from de Graaf, Kandhai and Reisinger.
# Case B: case A, with like swaps in GBP (A = 100, M = 0.95, three years)
# and JPY (A = 50, M = 1.05, two years).
portfolio: case_b.csv
market: market.yaml
model: model.yaml
engine: pde
dates: 101
