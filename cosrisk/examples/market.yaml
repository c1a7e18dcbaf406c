# The example market of Mast, Shen and Fang (2023). It is not real market data.
base_currency: USD
curves:
  USD: {flat: 0.02}
  JPY: {flat: 0.05}
fx: {USDJPY: 105}
