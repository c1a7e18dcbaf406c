"""The files of the small cases. Their right answers are closed forms, rounded to cents."""

from pathlib import Path

HEADER = "TradeId,ProductType,PayOrReceive,Ccy,Notional,IsFixed,StartDate,Coupon,Maturity"
FILES = "--portfolio book.csv --market market.yaml --model model.yaml"
STILL = "{mean_reversion: 0.05, volatility: 0}"


def write(rows, market, model, columns=""):
    Path("book.csv").write_text("\n".join([HEADER + columns, *rows]) + "\n", encoding="utf-8")
    Path("market.yaml").write_text(market)
    Path("model.yaml").write_text(model)
    return "book.csv", "market.yaml", "model.yaml"


def forward(name="F", side=1, strike=1.1e6, scale=1.0, more="", product="FX"):
    """It buys 1,000,000 EUR at t = 2."""
    legs = (("EUR", side, 1e6), ("USD", -side, strike))
    return [f"{name},{product},{s},{c},{n * scale:f},TRUE,,,2{more}" for c, s, n in legs]


def fx_setup(rows, fx="EURUSD: {volatility: 0.1}", quote="EURUSD: 1.1", columns="", market=""):
    market += (
        f"base_currency: USD\ncurves: {{USD: {{flat: 0}}, EUR: {{flat: 0}}}}\nfx: {{{quote}}}\n"
    )
    model = f"measure: real-world\nrates: {{USD: {STILL}, EUR: {STILL}}}\nfx: {{{fx}}}\n"
    return write(rows, market, model, columns)


def rate_setup(rows, a=0.05, rate=0.02, columns="", market=""):
    market += f"base_currency: USD\ncurves: {{USD: {{flat: {rate}}}}}\n"
    model = f"measure: risk-neutral\nrates: {{USD: {{mean_reversion: {a}, volatility: 0.01}}}}\n"
    return write(rows, market, model, columns)


def fra(more="", product="FRA"):
    """From 1 to 2 on 10,000,000, receiving floating and paying 2%."""
    legs = ("1,USD,1e7,FALSE,1,IBOR", "-1,USD,1e7,TRUE,1,0.02")
    return [f"R,{product},{leg},2{more}" for leg in legs]
