# The example model of Mast, Shen and Fang (2023). It is not calibrated to any market.
measure: real-world
rates:
  USD: {mean_reversion: 0.01, volatility: 0.007}
  JPY: {mean_reversion: 0.05, volatility: 0.012}
fx:
  JPYUSD: {volatility: 0.02, drift: 0.008}
correlations:
  - [USD, JPY, 0.25]
  - [USD, JPYUSD, -0.15]
  - [JPY, JPYUSD, -0.15]
