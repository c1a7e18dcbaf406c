# Today's market. Every figure here is made up: replace them with your own.
as_of: 2026-06-30          # the date of the quotes; model time is Act/365F from it
base_currency: USD         # results are in this currency

# Rates are decimals (0.035) or carry their unit (3.5%), and are continuously compounded.
curves:
  # A currency's name keys its discount curve. Pillars are tenors, dates or years.
  USD: {zero_rates: {3M: 0.037, 1Y: 0.036, 5Y: 0.036, 10Y: 0.039, 30Y: 0.041}}
  EUR: {zero_rates: {3M: 0.019, 1Y: 0.020, 5Y: 0.023, 10Y: 0.026, 30Y: 0.028}}
  # An index's name keys its projection curve. Without one, its currency's curve is used.
  SOFR: {zero_rates: {3M: 0.037, 1Y: 0.036, 5Y: 0.036, 10Y: 0.039, 30Y: 0.041}}
  EUR_6M: {flat: 0.025}

# EURUSD is the price of one EUR in USD. Either direction will do, and so will a cross.
fx:
  EURUSD: 1.10

# Past fixings that running coupons need. `cosrisk validate` names any that are missing.
fixings:
  EUR_6M: {2026-03-12: 0.0214}
