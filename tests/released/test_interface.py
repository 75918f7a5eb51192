"""Every function, argument, command and flag of a release stays as it was. More may be added."""

import copy
from typing import Annotated, TypedDict, Unpack

import pytest
import typer

import bgsmtr_dask
from tests.released.interface import breaks, describe, flags, signature
from tests.released.releases import RELEASES, read


@pytest.mark.parametrize("release", RELEASES)
def test_the_interface_of_a_release_is_kept(release):
    assert breaks(read(release, "interface.json"), describe()) == []


def test_a_refusal_can_be_caught_as_a_value_error():
    assert issubclass(bgsmtr_dask.BgsmtrError, ValueError)


@pytest.mark.parametrize("name", ["fit", "plots.manhattan", "bgsmtr select"])
def test_the_loss_of_a_function_or_command_is_noticed(name):
    released = read(RELEASES[0], "interface.json")
    lesser = copy.deepcopy(released)
    del lesser["calls"][name]
    assert breaks(released, lesser) == [f"{name} cannot be called"]


def broken(old, new):
    return breaks(*({"names": [], "calls": {"f": arguments}} for arguments in (old, new)))


class Cluster(TypedDict, total=False):
    workers: int | None
    dashboard: bool


def function(cohort, store=None, *, seed=0, **cluster: Unpack[Cluster]): ...


@pytest.mark.parametrize(
    ("later", "complaint"),
    [
        (lambda cohort, store=None, *, seed=0, workers=None, dashboard=False: 0, None),
        (lambda cohort, store=None, more=1, *, new=2, dashboard=False, seed=0, workers=None: 0, None),
        (lambda cohort, store=None, *, workers=None, dashboard=False: 0, "has lost seed"),
        (lambda cohort, store=None, *, seed=0, workers=None: 0, "has lost dashboard"),
        (lambda cohort, out=None, *, seed=0, workers=None, dashboard=False: 0, "has lost store"),
        (lambda cohort, more=1, store=None, *, seed=0, workers=None, dashboard=False: 0, "position 2, not 1"),
        (lambda cohort, *, store=None, seed=0, workers=None, dashboard=False: 0, "kind 'KEYWORD_ONLY'"),
        (lambda cohort, store=None, *, seed=1, workers=None, dashboard=False: 0, "default 1, not 0"),
        (lambda cohort, store=None, *, seed=0, workers=None, dashboard=True: 0, "default True, not False"),
        (lambda cohort, store=None, *, new, seed=0, workers=None, dashboard=False: 0, "now requires new"),
    ],
)
def test_only_additions_to_a_function_pass(later, complaint):
    found = broken(signature(function), signature(later))
    assert complaint in "\n".join(found) if complaint else not found


def command(*, order=("fit", "out"), spellings=("--output", "-o"), switch="--waic/--no-waic", kind=list[str], seed=0):
    """The flags of a small command, with one thing or another changed."""

    def run(
        first: Annotated[str, typer.Argument(metavar=order[0])],
        second: Annotated[str, typer.Argument(metavar=order[1])],
        output: Annotated[kind, typer.Option(*spellings)],
        waic: Annotated[bool, typer.Option(switch)] = False,
        seed: int = seed,
    ): ...

    app = typer.Typer(add_completion=False)
    app.command()(run)
    return flags(typer.main.get_command(app))


@pytest.mark.parametrize(
    ("change", "complaint"),
    [
        ({"spellings": ("--output", "-o", "--out")}, None),
        ({"spellings": ("--output",)}, "has lost -o"),
        ({"spellings": ("--out", "-o")}, "has lost --output"),
        ({"switch": "--no-waic/--waic"}, "negates --waic"),
        ({"switch": "--waic"}, "has lost --no-waic"),
        ({"kind": str}, "repeats False"),
        ({"seed": 1}, "default 1, not 0"),
        ({"order": ("out", "fit")}, "argument 1"),
    ],
)
def test_only_additions_to_a_command_pass(change, complaint):
    found = broken(command(), command(**change))
    assert complaint in "\n".join(found) if complaint else not found
