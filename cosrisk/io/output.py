"""Writing files whole or not at all, with users' text kept as text."""

import json
import os
import uuid
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, BinaryIO

import pandas as pd

from cosrisk.errors import InputError, refuse

_FORMULA_START = ("=", "+", "-", "@", "\t", "\r", "'")
_NAMES = ("scenario", "counterparty", "netting_set", "trade", "band")


def csv_bytes(table: pd.DataFrame) -> bytes:
    """Full precision, in UTF-8. Text that a spreadsheet would run gets an apostrophe before it."""
    table = table.copy(deep=False)
    for name in table.select_dtypes(include=["object", "string"]):
        risky = [
            v for v in table[name].unique() if isinstance(v, str) and v.startswith(_FORMULA_START)
        ]
        if risky:
            table[name] = table[name].mask(table[name].isin(risky), "'" + table[name].astype(str))
    return table.to_csv(index=False, lineterminator="\n").encode("utf-8", "backslashreplace")


def read_result(file: Path | BinaryIO) -> pd.DataFrame:
    """One of our own CSV files, with its names as they were."""
    text = dict.fromkeys(_NAMES, str)
    table = pd.read_csv(
        file, dtype=text, keep_default_na=False, na_values=[""], float_precision="round_trip"
    )
    for name in set(_NAMES) & set(table):
        table[name] = table[name].str.removeprefix("'")
    return table


def json_bytes(content: Mapping[str, Any]) -> bytes:
    return (json.dumps(content, indent=2, default=str, allow_nan=False) + "\n").encode()


def check_folder(folder: Path) -> None:
    """Fail before the work is done if its results could not be written."""
    existing = next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))
    if not existing.is_dir() or not os.access(existing, os.W_OK | os.X_OK):
        raise unwritable(folder, f"{existing} is not a folder that can be written")


def write_durably(path: Path, content: bytes) -> None:
    with path.open("xb") as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())


def write_files(folder: Path, files: Mapping[str, bytes]) -> None:
    """Write all the files aside, and only then move them into place.

    Of several, the last one vouches for the rest: its old copy goes first and the new one arrives
    last, so that a mixture of two runs never looks complete.
    """
    drafts = {folder / name: folder / f".{uuid.uuid4().hex}.part" for name in files}
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for (target, draft), content in zip(drafts.items(), files.values(), strict=True):
            if target.is_dir():
                raise unwritable(target, "it is a folder")
            write_durably(draft, content)
        if len(drafts) > 1:
            list(drafts)[-1].unlink(missing_ok=True)
        for target, draft in drafts.items():
            draft.replace(target)
    except OSError as error:
        raise unwritable(folder, error.strerror or str(error)) from None
    finally:
        for draft in drafts.values():
            with suppress(OSError):
                draft.unlink()


def unwritable(path: Path, cause: str) -> InputError:
    remedy = "Free some space, close the files, or choose another --out"
    return refuse(str(path), f"results cannot be written: {cause}", remedy)
