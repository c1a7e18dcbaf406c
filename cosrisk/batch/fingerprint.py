"""Digests of the code and of an order. Equal ones mean that an earlier answer still holds."""

import hashlib
import platform
from collections.abc import Iterator, Mapping
from dataclasses import fields, is_dataclass
from datetime import date
from functools import cache, lru_cache
from pathlib import Path

import numpy as np

from cosrisk.market.market import Market
from cosrisk.models.parameters import Model
from cosrisk.numerics.arrays import IntArray
from cosrisk.risk.orders import Order

NUMERICAL = ("numpy", "scipy", "numba")  # those that decide a worker's digits
LIBRARIES = (*NUMERICAL, "llvmlite", "pandas", "QuantLib", "pydantic", "python-calamine", "pyyaml")


def versions(names: tuple[str, ...] = LIBRARIES) -> dict[str, str]:
    from importlib.metadata import version

    return {name: version(name) for name in names}


@cache
def source_digest() -> str:
    package, digest = Path(__file__).resolve().parents[1], hashlib.sha256()
    for name in sorted(path.relative_to(package).as_posix() for path in package.rglob("*.py")):
        digest.update((package / name).read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()


@cache
def code_version() -> str:
    """What two processes must share to give the same digits."""
    python = ".".join(platform.python_version_tuple()[:2])
    parts = {"cosrisk source": source_digest()[:16], "Python": python} | versions(NUMERICAL)
    return ", ".join(f"{name} {version}" for name, version in parts.items())


def fingerprint(order: Order) -> str:
    """It walks every field, so a new one cannot be forgotten."""
    digest = hashlib.sha256(code_version().encode())
    for piece in _pieces(order, "", order.task.trades):
        digest.update(piece)
    return digest.hexdigest()


def _pieces(value: object, name: str, trades: IntArray) -> Iterator[bytes]:
    if isinstance(value, np.ndarray) and value.dtype != object:
        if name in ("trade", "trades"):  # positions move when other counterparties' rows do
            value = trades.searchsorted(value)
        yield f"{value.dtype.char}{value.shape}".encode() + value.tobytes()
    elif value is None or isinstance(value, str | int | float | date | Path | np.generic):
        yield f"{value!a},".encode()
    elif isinstance(value, Market | Model) and name:
        yield _shared_digest(value)
    else:
        yield f"{type(value).__name__}(".encode()
        for label, part in _parts(value):
            yield from _pieces(part, label, trades)
        yield b")"


def _parts(value: object) -> list[tuple[str, object]]:
    if isinstance(value, tuple | list | np.ndarray):
        return [("item", item) for item in value]
    if is_dataclass(value):
        return [(field.name, getattr(value, field.name)) for field in fields(value)]
    if isinstance(value, Mapping):
        return [("item", item) for item in value.items()]
    if isinstance(value, frozenset):  # its order changes from one process to the next
        return [("item", sorted(repr(sorted(v) if isinstance(v, frozenset) else v) for v in value))]
    raise TypeError(f"a {type(value).__name__} cannot be part of an order")


@lru_cache(maxsize=4)
def _shared_digest(value: Market | Model) -> bytes:
    return hashlib.sha256(b"".join(_pieces(value, "", np.arange(0)))).digest()
