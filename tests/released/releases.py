"""The releases that are pinned, one to a folder, and their cases as parameters."""

import json
from dataclasses import dataclass
from pathlib import Path

import pytest

RELEASES = sorted(path.parent.name for path in Path(__file__).parent.glob("*/cases.json"))


@dataclass(frozen=True)
class Case:
    """`command` wrote `output` from the stores `needs`; `tables` has the command that made each table of it."""

    release: str
    name: str
    command: str
    output: str
    needs: list[str]
    tables: dict[str, str]

    @property
    def verb(self):
        return self.command.split()[0]

    @property
    def is_store(self):
        return self.output.endswith(".zarr")


def pinned(release, file):
    return Path(__file__).parent / release / file


def read(release, file):
    return json.loads(pinned(release, file).read_text())


def case_of(release, name):
    return Case(release, name, **read(release, "cases.json")["cases"][name])


def each_case(where=lambda case: True, quick=None):
    """Run a test for these cases of every release. If `quick` names some, the others are slow."""
    cases = [case_of(release, name) for release in RELEASES for name in read(release, "cases.json")["cases"]]
    parameters = [
        pytest.param(
            case,
            id=f"{case.release}-{case.name}",
            marks=() if quick is None or case.name in quick else pytest.mark.slow,
        )
        for case in cases
        if where(case)
    ]
    assert parameters, "no release is pinned"
    return pytest.mark.parametrize("case", parameters)
