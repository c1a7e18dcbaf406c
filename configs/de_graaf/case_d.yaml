# cosrisk pfe --config configs/de_graaf/case_d.yaml
# An example from de Graaf, Kandhai and Reisinger.
# Case D: case C, with a four-year call on 100 EUR's worth of USD, struck at 0.95 F(0).
portfolio: case_d.csv
market: market.yaml
model: model.yaml
engine: pde
dates: 101
