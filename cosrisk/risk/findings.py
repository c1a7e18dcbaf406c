"""What needs a person's attention after a run."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import pandas as pd

from cosrisk.risk.orders import Answer

INCOMPLETE = ("failed", "inaccurate")
KINDS = (
    *INCOMPLETE,
    "breach",
    "disagreement",
    "vanished",
    "no_limit",
    "no_trades",
    "addon",
    "engines",
)


class Finding(NamedTuple):
    kind: str  # one of KINDS, which are in order of urgency
    counterparty: str
    detail: str


def findings_table(findings: Iterable[Finding]) -> pd.DataFrame:
    ordered = sorted(dict.fromkeys(findings), key=lambda finding: KINDS.index(finding.kind))
    return pd.DataFrame(ordered, columns=list(Finding._fields), dtype=object)


def shortfalls(answers: Iterable[Answer], prefix: str = "") -> Iterator[Finding]:
    """Results that are missing, or that missed the tolerance."""
    for answer in answers:
        first = answer.outcomes[0]
        party = first.entity.counterparty
        if first.profile is None:
            lone = f"Trade {first.entity.trade!r} alone: " * (first.entity.level == "trade")
            for cause in first.failure.split("\n"):
                yield Finding("failed", party, prefix + lone + cause)
            continue
        for outcome in answer.outcomes:
            if text := outcome.warning():
                yield Finding("inaccurate", party, prefix + text)
        yield from (Finding(kind, party, prefix + text) for kind, text in answer.faults)


def calculation_findings(answers: Sequence[Answer], currency: str) -> Iterator[Finding]:
    yield from shortfalls(answers)
    for whole, *parts in (answer.outcomes for answer in answers):
        party = whole.entity.counterparty
        for part in parts:
            for amount, maturity in part.entity.addons:
                detail = f"{amount:,.0f} {currency} is added unnetted for {maturity:.2f} years"
                yield Finding(
                    "addon", party, f"{part.entity.netting_set} is not modelled: {detail}"
                )
        if len(engines := sorted({part.engine for part in parts} - {""})) > 1:
            detail = f"Its netting sets are computed by {' and '.join(engines)}"
            yield Finding("engines", party, f"{detail}, and their joint PFE by {whole.engine}")


def limit_findings(limits: pd.DataFrame) -> Iterator[Finding]:
    rows: list[Any] = list(limits[limits["status"].isin(["breach", "no_limit"])].itertuples())
    for row in rows:
        peak = f"PFE reaches {row.peak_pfe:,.0f} {row.currency}"
        if row.status == "breach":
            detail = f"{peak} in the band {row.band!r}, against a limit of {row.limit:,.0f}"
        else:
            detail = f"{peak}, with no limit" + f" in the band {row.band!r}" * (row.band != "all")
        yield Finding(row.status, row.counterparty, detail)


def disagreements(comparison: pd.DataFrame) -> Iterator[Finding]:
    wrong = comparison[comparison["verdict"] == "disagree"]
    for party, count in wrong.groupby("counterparty", sort=False).size().items():
        detail = f"The engines disagree on {count:,} figures, which are in comparison.csv"
        yield Finding("disagreement", str(party), detail)
