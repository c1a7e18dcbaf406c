# The seven-factor model of de Graaf, Kandhai and Reisinger, for 2 December 2014.
# Their F is the price of the foreign unit in EUR, so the pairs are written that way round.
measure: risk-neutral
running_coupon: par

rates:  # Table 7
  EUR: {mean_reversion: 0.010, volatility: 0.0070}
  USD: {mean_reversion: 0.010, volatility: 0.0092}
  GBP: {mean_reversion: 0.0523, volatility: 0.0104}
  JPY: {mean_reversion: 0.010, volatility: 0.0057}

# Bootstrapped from Table 8 as the paper does: the steps' variances add up to each implied one.
fx:
  USDEUR:
    volatility: {1M: 0.088520, 3M: 0.086154, 6M: 0.084634, 1Y: 0.086299, 2Y: 0.088276, 3Y: 0.094044, 5Y: 0.105771}
  GBPEUR:
    volatility: {1M: 0.065700, 3M: 0.066673, 6M: 0.080014, 1Y: 0.075428, 2Y: 0.082619, 3Y: 0.084594, 5Y: 0.088345}
  JPYEUR:
    volatility: {1M: 0.102470, 3M: 0.102440, 6M: 0.107821, 1Y: 0.111692, 2Y: 0.122684, 3Y: 0.134824, 5Y: 0.155009}

# Appendix A's matrix has an eigenvalue of -3.3e-5. To repair it, these entries are 0.9999 times
# the paper's, rounded, which moves none by more than 0.0001.
correlations:
  - [USDEUR, EUR, -0.3024]
  - [USDEUR, USD, 0.1226]
  - [USDEUR, GBPEUR, 0.5814]
  - [USDEUR, GBP, -0.0142]
  - [USDEUR, JPYEUR, 0.5509]
  - [USDEUR, JPY, 0.5350]
  - [EUR, USD, 0.6292]
  - [EUR, GBPEUR, -0.2577]
  - [EUR, GBP, 0.6894]
  - [EUR, JPYEUR, -0.4554]
  - [EUR, JPY, 0.3188]
  - [USD, GBPEUR, 0.0459]
  - [USD, GBP, 0.7452]
  - [USD, JPYEUR, -0.3049]
  - [USD, JPY, 0.4181]
  - [GBPEUR, GBP, 0.1230]
  - [GBPEUR, JPYEUR, 0.5489]
  - [GBPEUR, JPY, -0.0848]
  - [GBP, JPYEUR, -0.3015]
  - [GBP, JPY, 0.3587]
  - [JPYEUR, JPY, -0.3260]
