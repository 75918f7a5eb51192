"""`bgsmtr info`."""

import json
from collections.abc import Iterator
from typing import Annotated, Any

import typer

from bgsmtr_dask.messages import printable


def info(
    store: Annotated[str, typer.Argument(metavar="STORE", help="Any store that bgsmtr wrote, complete or not.")],
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON, for scripts.")] = False,
) -> None:
    """Describe a store: its size, settings and results, or the progress of an unfinished one."""
    from bgsmtr_dask.api import stores as api

    record = api.info(store)
    if as_json:
        print(json.dumps(record, indent=2))
        return
    # Every kind of store may keep the lines that its command ended with.
    account = record.pop("account", []) + [f"Warning: {line}" for line in record.pop("warnings", [])]
    for name in ("fingerprint", "inputs", "details"):
        record.pop(name, None)
    print(printable("\n".join([*_outline(record), *([""] if account else []), *account])))


def _outline(record: dict[str, Any], indent: str = "") -> Iterator[str]:
    for name, value in record.items():
        if isinstance(value, dict):
            yield f"{indent}{name}:"
            yield from _outline(value, indent + "  ")
        elif value is not None:
            yield f"{indent}{name}: {_in_words(value)}"


def _in_words(value: Any) -> str:
    if isinstance(value, list):
        return f"[{', '.join(map(_in_words, value))}]"
    if isinstance(value, bool):
        return "yes" if value else "no"
    return f"{value:.7g}" if isinstance(value, float) else str(value)
