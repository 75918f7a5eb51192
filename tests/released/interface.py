"""The public functions and commands as plain data, and what a later interface breaks of an earlier one."""

import inspect
import json
import sys
import typing

import typer.main

import bgsmtr_dask
from bgsmtr_dask.cli.main import app

REQUIRED = "<required>"
# What leaving out a keyword of `**cluster` means.
_CLUSTER_DEFAULTS = {"scheduler": None, "workers": None, "memory_limit": None, "dashboard": False}
_POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD", "VAR_POSITIONAL")


def describe():
    """The interface of the package that is imported."""
    public = {name: getattr(bgsmtr_dask, name) for name in bgsmtr_dask.__all__}
    public |= {f"plots.{name}": getattr(bgsmtr_dask.plots, name) for name in bgsmtr_dask.plots.__all__}
    functions = {name: signature(item) for name, item in public.items() if callable(item) and not inspect.isclass(item)}
    root = typer.main.get_command(app)
    commands = {"bgsmtr": flags(root)} | {f"bgsmtr {name}": flags(each) for name, each in root.commands.items()}
    return json.loads(json.dumps({"names": sorted(public), "calls": functions | commands}))


def signature(function):
    """Each argument's kind, position and default. The keywords that `**cluster` stands for are spelled out."""
    arguments = {}
    for position, (name, parameter) in enumerate(inspect.signature(function).parameters.items()):
        kind = parameter.kind.name
        if kind == "VAR_KEYWORD":
            for keyword in _keywords(function, parameter.annotation):
                arguments[keyword] = {"kind": "KEYWORD_ONLY", "default": _CLUSTER_DEFAULTS.get(keyword)}
            continue
        default = REQUIRED if parameter.default is parameter.empty else parameter.default
        arguments[name] = {"kind": kind, "default": default} | ({"position": position} if kind in _POSITIONAL else {})
    return arguments


def _keywords(function, annotation):
    """The keys of `Unpack[SomeTypedDict]`."""
    if isinstance(annotation, str):
        annotation = eval(annotation, vars(sys.modules[inspect.unwrap(function).__module__]))
    return [key for keywords in typing.get_args(annotation) for key in keywords.__annotations__]


def flags(command):
    """A command's positional arguments by their place, and its flags by each of their spellings."""
    found, place = {}, 0
    for parameter in command.params:
        facts = {
            "default": REQUIRED if parameter.required else parameter.default,
            "repeats": parameter.multiple or parameter.nargs == -1,
        }
        if parameter.param_type_name == "argument":
            place += 1
            found[f"argument {place}"] = facts | {"shown_as": parameter.metavar or parameter.name.upper()}
            continue
        facts["takes_value"] = not parameter.is_flag
        for spelling in parameter.opts:
            found[spelling] = facts | {f"same as {other}": True for other in parameter.opts if other != spelling}
        for spelling in parameter.secondary_opts:
            found[spelling] = facts | {f"negates {other}": True for other in parameter.opts}
    return found


def breaks(old, new):
    """Each way in which a caller of the interface `old` could be let down by `new`, in words."""
    found = [f"{name} is gone" for name in old["names"] if name not in new["names"]]
    for call, before in old["calls"].items():
        if (after := new["calls"].get(call)) is None:
            found.append(f"{call} cannot be called")
            continue
        for name, facts in before.items():
            if name not in after:
                found.append(f"{call} has lost {name}")
                continue
            found += [
                f"{call}: {name} has {fact} {after[name].get(fact)!r}, not {value!r}"
                for fact, value in facts.items()
                # By their text, since 0, 0.0 and False are equal.
                if repr(after[name].get(fact)) != repr(value)
            ]
        found += [
            f"{call} now requires {name}"
            for name, facts in after.items()
            if name not in before and _must_be_given(facts, before)
        ]
    return found


def _must_be_given(facts, before):
    respelled = any(f"same as {name}" in facts for name in before)
    return facts["default"] == REQUIRED and facts.get("kind") != "VAR_POSITIONAL" and not respelled
