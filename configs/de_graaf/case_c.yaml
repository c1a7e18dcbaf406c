# cosrisk pfe --config configs/de_graaf/case_c.yaml
# An example from de Graaf, Kandhai and Reisinger.
# Case C: case B, with a five-year EUR swap on 150 at the par rate.
# The paper does not say which side pays fixed; here we do.
portfolio: case_c.csv
market: market.yaml
model: model.yaml
engine: pde
dates: 101
