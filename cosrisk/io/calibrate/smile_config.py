"""The form of a pair's `heston` entry in `calibrate`'s YAML file."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, model_validator

from cosrisk.io import yaml_values as values
from cosrisk.io.linked_table import LinkSection
from cosrisk.io.model_heston import variance_reversion
from cosrisk.io.yaml_values import BadValue, Word

Delta = Literal["spot", "forward", "spot-premium-adjusted", "forward-premium-adjusted"]


def _given_or_fit(value: Any) -> float | None:
    if values.text_of(value, "a number, or fit").lower() == "fit":
        return None
    try:
        return variance_reversion(value)
    except BadValue as error:
        raise BadValue(error.cause, f"{error.remedy}, or fit") from None


class SmileSection(LinkSection):
    mean_reversion: Annotated[float | None, BeforeValidator(_given_or_fit)]
    quotes: dict[str, dict[str, Any]] | None = None  # by expiry, then by strike or delta
    delta: Annotated[Delta, Word] | None = None
    forward_delta_after: str | None = None
    at_the_money: Annotated[Literal["forward", "delta-neutral"], Word] | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        self.check_has_file()
        if bool(self.file) == bool(self.quotes):
            raise BadValue("it needs a file or quotes", "Give one, and not both")
        if self.forward_delta_after and not (self.delta or "").startswith("spot"):
            raise BadValue("forward_delta_after goes with a spot delta", "Remove it")
        return self
