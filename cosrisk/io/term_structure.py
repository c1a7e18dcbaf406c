"""YAML mappings from tenors, dates or years to numbers."""

from collections.abc import Mapping
from datetime import date

import numpy as np

from cosrisk.io.yaml_file import Keys, YamlFile
from cosrisk.io.yaml_values import BadValue, as_date
from cosrisk.market.tenor import model_time
from cosrisk.numerics.arrays import FloatArray


def pillar_time(text: str, as_of: date | None) -> float:
    when = as_date(text) or text
    try:
        return model_time(when, as_of)
    except ValueError as error:
        raise BadValue(
            str(error), "Use a tenor (6M), years (0.5) or, with as_of, a later date (2027-06-30)"
        ) from None


def read_pillars(
    file: YamlFile, keys: Keys, pillars: Mapping[str, float], as_of: date | None
) -> tuple[FloatArray, FloatArray]:
    """The times, increasing, and their values. Faults are reported to `file`."""
    entries = file.entries(keys, pillars, lambda text: pillar_time(text, as_of))
    table = np.array(sorted((time, value) for time, value, _ in entries)).reshape(-1, 2)
    return table[:, 0].copy(), table[:, 1].copy()
