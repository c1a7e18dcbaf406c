"""Exposure results in the terminal."""

from typing import Any

import pandas as pd

from cosrisk.cli.terminal import amount_format, show_table
from cosrisk.io.text import shortened
from cosrisk.risk.tables import quantile_labels, uncollateralised_labels

MOST_PROFILES, MOST_ROWS = 3, 30


def entity_name(row: Any) -> str:
    names = (row.counterparty, row.netting_set, row.trade)
    return " / ".join(shortened(name, 28) for name in names if isinstance(name, str))


def show_profiles(exposure: pd.DataFrame, quantiles: tuple[float, ...]) -> None:
    """Each counterparty's profile, if there are few."""
    parties = exposure[exposure["level"] == "counterparty"].groupby("counterparty", sort=False)
    if len(parties) > MOST_PROFILES:
        return
    labels = {"expected_value": "Mean value", "ee": "EE", "ene": "ENE"}
    labels |= {"discounted_ee": "Disc. EE"} if "discounted_ee" in exposure else {}
    labels |= quantile_labels(quantiles) | uncollateralised_labels(exposure)
    for name, profile in parties:
        amount = amount_format(profile[list(labels)].abs().max().max())
        columns = {"Time": profile["time"].map("{:.3f}".format)}
        if profile["date"].notna().all():
            columns["Date"] = profile["date"].dt.strftime("%Y-%m-%d")
        columns |= {label: profile[column].map(amount) for column, label in labels.items()}
        columns["PFE error"] = profile["pfe_error"].map(amount)
        title = f"Counterparty {name}, in {profile['currency'].iloc[0]}"
        show_table(title, list(columns), zip(*columns.values(), strict=True))


def show_summary(summary: pd.DataFrame) -> None:
    title = f"Summary, in {summary['currency'].iloc[0]}"
    if len(summary) > MOST_ROWS:
        parties = summary[summary["level"] == "counterparty"]
        summary = parties.sort_values("peak_pfe", ascending=False, na_position="first")[:MOST_ROWS]
        title += f": the largest {len(summary)} of {len(parties):,} counterparties"
    amount = amount_format(summary[["value_today", "peak_pfe"]].abs().max().max())
    rows: list[Any] = list(summary.itertuples())
    bare = "peak_pfe_uncollateralised" in summary
    headers = ["Trades", "Value today", "Peak PFE", "At", "Average EE"]
    show_table(
        title,
        ["Counterparty / netting set", *headers, *["Peak, no collateral"] * bare, ""],
        [
            (
                entity_name(r),
                f"{r.trades:,}",
                amount(r.value_today),
                amount(r.peak_pfe),
                "-" if r.status == "failed" else f"{r.peak_pfe_time:.2f}",
                amount(r.average_ee),
                *([amount(r.peak_pfe_uncollateralised)] if bare else []),
                "" if r.status == "ok" else r.status.upper(),
            )
            for r in rows
        ],
        names=1,
    )


def show_comparison(comparison: pd.DataFrame, engine: str, against: str) -> None:
    """The disagreements, or else each measure's closest call."""
    judged = comparison[comparison["verdict"] != "failed"]
    used = (judged["difference"].abs() / judged["allowed"]).fillna(0.0)
    ranked = judged.loc[used.sort_values(ascending=False, kind="stable").index]
    wrong = ranked[ranked["verdict"] == "disagree"]
    rows: list[Any] = list(
        (wrong if len(wrong) else ranked.drop_duplicates("measure"))[:MOST_ROWS].itertuples()
    )
    amount = amount_format(max((abs(r.value) for r in rows), default=0.0))
    title = "Largest disagreements" if len(wrong) else "Closest calls"
    show_table(
        f"{title}, in {comparison['currency'].iloc[0]}",
        ["Entity", "Measure", "Time", engine, against, "Difference", "Allowed"],
        [
            (
                entity_name(r),
                r.measure,
                "-" if pd.isna(r.time) else f"{r.time:.3f}",
                *map(amount, (r.value, r.against_value, r.difference, r.allowed)),
            )
            for r in rows
        ],
        names=2,
    )
    verdict = f"DISAGREE on {len(wrong):,} of" if len(wrong) else "agree on all"
    unjudged = len(comparison) - len(judged)
    print(
        f"The engines {verdict} {len(judged):,} figures."
        + f" {unjudged:,} more are missing." * bool(unjudged)
    )
