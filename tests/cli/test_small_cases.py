"""Linear trades with closed forms, from files to figures, by the COS engine."""

from pathlib import Path

import pytest

import cosrisk
from tests.cli.small_cases import FILES, forward, fra, fx_setup, rate_setup

pytestmark = pytest.mark.usefixtures("run")


def figures(files, columns, times=(1,), **options):
    result = cosrisk.pfe(*files, times=times, tolerance=1e-8, **options)
    assert result.complete
    rows = result.exposure.query("level == 'counterparty'")
    return rows[columns.split()].to_numpy().ravel().tolist()


def cents(*amounts, scale=1.0):
    return pytest.approx([a * scale for a in amounts], abs=0.02 * scale)


@pytest.mark.parametrize("scale", [1.0, 1e-6, 1e6])
def test_a_forward_at_any_scale(scale):
    found = figures(fx_setup(forward(scale=scale)), "ee ene pfe pfe_99", quantile=[0.975, 0.99])
    assert found == cents(43_865.37, 43_865.37, 231_500.60, 281_189.34, scale=scale)
    assert figures(fx_setup(forward(side=-1, scale=scale)), "pfe") == cents(200_293.09, scale=scale)


def test_a_counterparty_has_the_quantile_of_the_sum():
    rows = forward("A", more=",X,one") + forward("B", side=-1, more=",X,two")
    files = fx_setup(rows, columns=",Counterparty,NettingSet")
    assert figures(files, "ee pfe") == cents(87_730.75, 247_533.82)


def test_a_perfect_hedge_is_zero_and_its_trades_are_not():
    result = cosrisk.pfe(*fx_setup(forward("A") + forward("B", side=-1)), level="trade")
    hedged = result.exposure.query("level != 'trade'")
    assert result.complete and (hedged[["expected_value", "ee", "ene", "pfe"]] == 0).all().all()
    alone = result.exposure.query("level == 'trade' and time == 1")
    assert list(alone["pfe"]) == pytest.approx([231_500.60, 200_293.09], rel=1e-5)


@pytest.mark.parametrize(
    ("fx", "quote"),
    [
        ("EURUSD: {volatility: 0.1, drift: 0.03}", "EURUSD: 1.1"),
        ("USDEUR: {volatility: 0.1, drift: -0.02}", f"USDEUR: {1 / 1.1}"),
    ],
)
def test_a_drift_in_either_direction(fx, quote):
    assert figures(fx_setup(forward(), fx, quote), "ee pfe") == cents(63_270.58, 272_050.83)


def test_no_volatility_and_the_day_of_payment():
    files = fx_setup(forward(strike=1e6), "EURUSD: {volatility: 0}")
    assert figures(files, "ee pfe", [0, 1.999, 2, 3]) == cents(*[1e5] * 4, *[0] * 4)


def test_a_fixed_coupon_is_a_caplet_until_it_is_paid():
    files = rate_setup(fra())
    assert figures(files, "discounted_ee", [1, 1.5]) == cents(38_180.18, 38_180.18)
    assert figures(files, "discounted_ee", [1.5], running_coupon="par") == cents(1_085.84)


def test_impossible_correlations_exit_2(run):
    fx_setup(forward())
    with Path("model.yaml").open("a") as model:
        model.write("correlations: [[USD, EUR, 0.9], [USD, EURUSD, 0.9], [EUR, EURUSD, -0.9]]")
    code, _, errors = run(f"pfe {FILES}")
    assert code == 2 and "-0.8" in errors and "EURUSD" in errors


def test_a_correlation_of_one_runs_and_the_engines_agree(run):
    fx_setup([*fra(), "Z,ZCB,1,EUR,1e6,,,,9", "Y,ZCB,-1,USD,1e6,,,,5"])
    model = Path("model.yaml").read_text().replace("volatility: 0}", "volatility: 0.01}")
    Path("model.yaml").write_text(model + "correlations: [[USD, EUR, 1]]")
    assert run(f"compare {FILES} --times 1.5,4")[0] == 0


@pytest.mark.parametrize(
    ("a", "rate", "maturity", "t", "right"),
    [
        (0.05, 0.02, 10, 5, (900_928.64, 1_065_896.11, 818_730.75)),
        (0, 0.02, 10, 5, (899_199.82, 1_112_523.25, 818_730.75)),
        (1e-12, 0.02, 10, 5, (899_199.82, 1_112_523.25, 818_730.75)),
        (-0.05, 0.02, 10, 5, (896_582.49, 1_178_144.99, 818_730.75)),
        (0.05, -0.005, 10, 5, (1_020_885.89, 1_207_818.53, 1_051_271.10)),
        (0.05, 0.02, 30, 10, (644_586.99, 1_142_620.09, 548_811.64)),
    ],
)
def test_a_zero_coupon_bond(a, rate, maturity, t, right):
    files = rate_setup([f"Z,ZCB,1,USD,1e6,,,,{maturity}"], a, rate)
    assert figures(files, "ee pfe discounted_ee", [t]) == cents(*right)
