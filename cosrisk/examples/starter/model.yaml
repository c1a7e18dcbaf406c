# How the market moves. Every figure here is made up: replace them with your own.
measure: real-world        # or risk-neutral, which also gives discounted EE
running_coupon: fixed      # a coupon that has fixed keeps its rate; `par` is a rougher shortcut

# Hull-White, per currency. The volatility is absolute: 0.009 is 90 bp a year.
rates:
  USD: {mean_reversion: 0.03, volatility: 0.009}
  EUR: {mean_reversion: 0.02, volatility: {2Y: 0.007, 10Y: 0.008}}   # each holds up to its key

# Lognormal, per currency against the base. With no `drift`, the mean follows the forward curve.
fx:
  EURUSD: {volatility: 0.08}

# Pairs that are left out are 0.
correlations:
  - [USD, EUR, 0.55]
  - [USD, EURUSD, -0.20]
  - [EUR, EURUSD, 0.15]
