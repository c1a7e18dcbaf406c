"""A bank's checked inputs, and the orders that follow from them. `run` and `what-if` share it."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from cosrisk.batch.extras import Extras, included, make_extras
from cosrisk.batch.planning import make_engine, make_plan
from cosrisk.engines.job import Engine
from cosrisk.errors import InputError, Problem
from cosrisk.io.inputs import Inputs, read_inputs
from cosrisk.io.limits import LimitFile, read_limits
from cosrisk.io.scenarios import build_scenarios
from cosrisk.io.settings import EngineChoices, Settings
from cosrisk.io.text import name_key
from cosrisk.risk.jobs import Entity, Plan, Task
from cosrisk.risk.limits import Limits, edges
from cosrisk.risk.orders import Answer, Order
from cosrisk.risk.outcomes import Outcome
from cosrisk.risk.routing import TAKES_ALL, route
from cosrisk.risk.stress import Scenario

FLOW_DATES = 5  # unless the settings say otherwise


@dataclass(frozen=True, eq=False)
class Night:
    settings: Settings
    inputs: Inputs
    plan: Plan
    limits: Limits
    scenarios: list[Scenario]
    refused: Mapping[str, list[Problem]]  # counterparties with a bad row in any file
    notes: list[str]
    extras: Extras

    @property
    def parties(self) -> list[str]:
        return list(dict.fromkeys((*self.plan.hierarchy, *self.inputs.portfolio.refused)))

    @cached_property
    def _choices(self) -> tuple[dict[str, str], dict[str, str]]:
        chosen = self.settings.engines or EngineChoices()
        parties = {name_key(name): str(engine) for name, engine in chosen.counterparties.items()}
        return parties, {name_key(name): engine for name, engine in chosen.netting_sets.items()}

    @cached_property
    def engines(self) -> dict[str, Engine]:
        names = {self.settings.engine, *(e for chosen in self._choices for e in chosen.values())}
        names |= {TAKES_ALL} if len(names) > 1 else set()
        return {name: make_engine(name, self.settings) for name in sorted(names)}

    def order(self, task: Task, *, shares: bool = False) -> Order:
        """`shares` marks the base case, which also gets the extras."""
        party, (by_party, by_set) = task.entities[0].counterparty, self._choices
        usual = by_party.get(name_key(party), self.settings.engine)
        sets = [e.netting_set for e in task.entities if e.netting_set is not None]
        wanted = [by_set.get(name_key(name), usual) for name in sets[: len(task.job.sets)]]
        engine, names = route(wanted or [usual], self.engines)
        order = Order(task, engine, names[: len(wanted) + 1] if wanted else (), contained=True)
        if not shares:
            return order
        bands, order = self.limits.get(party, ()), self.extras.added_to(order)
        return replace(order, shares=True, tolerance=self.settings.tolerance, bands=bands)

    def refusal(self, party: str) -> Answer:
        trades = sum(map(len, self.plan.hierarchy.get(party, {}).values()))
        causes = "\n".join(str(problem).removesuffix(".") for problem in self.refused[party])
        entity = Entity(party, None, None, trades, np.nan, 0.0)
        return Answer([Outcome(entity, np.zeros(1), None, causes)])

    def stressed(self, scenario: Scenario) -> Plan:
        market, model = scenario.market(self.plan.market), scenario.model(self.plan.model)
        book = self.inputs.portfolio.book_under(scenario.market(self.inputs.market))
        return replace(self.plan, book=book, market=market, model=model, by_trade=False)


def prepare(settings: Settings) -> Night:
    """Raises an InputError for what cannot be tied to a counterparty."""
    if missing := [name for name in ("market", "model") if getattr(settings, name) is None]:
        remedy = "Name it in the config file: limits are never checked on the packaged example"
        raise InputError(Problem(f"--{name}", "it is not given", remedy) for name in missing)
    if "flow_dates" not in settings.model_fields_set:
        settings = settings.model_copy(update={"flow_dates": FLOW_DATES})
    inputs = read_inputs(settings, by_counterparty=True)
    limits, scenarios, extras = check_night(settings, inputs)
    plan = make_plan(settings, inputs)
    grid = replace(plan.grid, edges={party: edges(b) for party, b in limits.limits.items()})
    # The flows hold the fixings that matter, so a change to another one redoes no work.
    plan = replace(plan, grid=grid, market=replace(plan.market, fixings={}, files=(), credit={}))
    refused = dict(inputs.portfolio.refused)
    for party, problems in limits.refused.items():
        refused[party] = [*refused.get(party, []), *problems]
    notes = [*inputs.notes, *limits.notes, *_unknown_choices(settings, plan)]
    notes += ["No limits were given, so none was checked"] * (settings.limits is None)
    notes += extras.notes
    return Night(settings, inputs, plan, limits.limits, scenarios, refused, notes, extras)


def check_night(settings: Settings, inputs: Inputs) -> tuple[LimitFile, list[Scenario], Extras]:
    """The controls, limits, scenarios and extras, with all their problems at once."""
    problems = _controls(settings, inputs)
    portfolio, limits, scenarios = inputs.portfolio, LimitFile({}, {}, []), []
    try:
        if settings.limits is not None:
            names = dict.fromkeys((*portfolio.book.counterparty, *portfolio.refused))
            limits = read_limits(settings.limits, inputs.market, settings.read_options(), names)
    except InputError as error:
        problems += error.problems
    try:
        if inputs.model is not None:
            projected = zip(portfolio.context.projections, portfolio.context.indices, strict=True)
            currency_of = {curve: index.currency for curve, index in projected}
            scenarios = build_scenarios(
                settings.scenarios, inputs.market, inputs.model, currency_of
            )
    except InputError as error:
        problems += error.problems
    try:
        wanted = included(settings) if inputs.model else set()
        extras = make_extras(settings, inputs, {"basel", *wanted}, shares=True)
    except InputError as error:
        problems += error.problems
    if problems:
        raise InputError(problems)
    return limits, scenarios, extras


def _controls(settings: Settings, inputs: Inputs) -> list[Problem]:
    problems, as_of, trades = [], inputs.market.as_of, len(inputs.portfolio.book)
    if settings.business_date not in (None, as_of):
        cause = f"as_of is {as_of or 'missing'}, but the business date is {settings.business_date}"
        remedy = "Supply that day's market, or correct --business-date"
        problems.append(Problem(str(settings.market), cause, remedy))
    if settings.trade_count not in (None, trades):
        cause = f"the control total is {settings.trade_count:,}, but {trades:,} trades were read"
        remedy = "Look for a missing or cut-off portfolio file, or correct the total"
        problems.append(Problem("--trade-count", cause, remedy))
    return problems


def _unknown_choices(settings: Settings, plan: Plan) -> list[str]:
    if (chosen := settings.engines) is None:
        return []
    parties = set(map(name_key, plan.hierarchy))
    sets = {name_key(name) for own in plan.hierarchy.values() for name in own}
    unknown = [name for name in chosen.counterparties if name_key(name) not in parties]
    unknown += [name for name in chosen.netting_sets if name_key(name) not in sets]
    return [f"An engine is chosen for {name!r}, which is not in the book" for name in unknown]
