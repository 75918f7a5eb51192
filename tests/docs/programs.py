"""Checks of a command line that need not run it, and the programs of the manual that are only checked so."""

import re
import runpy
import sys
import tomllib
from pathlib import Path
from unittest.mock import patch

import typer
from packaging.requirements import Requirement

from bgsmtr_dask.cli.main import app
from tests.docs.manual import ROOT

BGSMTR = typer.main.get_command(app)
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
MAKEFILES = "\n".join((ROOT / name).read_text("utf-8") for name in ("Makefile", "deploy/deploy.mk"))


def flags_of(command):
    names = {name for parameter in command.params for name in (*parameter.opts, *parameter.secondary_opts)}
    return {name for name in names if name.startswith("-")} | {"--help"}


def parse_bgsmtr(arguments):
    """The values of a command's parameters. Raises what the command would, had it been given these."""
    if arguments in (["--version"], ["--help"]):
        return {}
    assert arguments[0] in BGSMTR.commands, f"bgsmtr has no command {arguments[0]}"
    if "--help" in arguments:
        return {}
    return BGSMTR.commands[arguments[0]].make_context(arguments[0], arguments[1:]).params


def check_make(arguments, _folder=ROOT):
    for word in arguments:
        variable, assigned, _ = word.partition("=")
        pattern = rf"\$\({variable}\)" if assigned else rf"(?m)^{re.escape(word)}:"
        assert re.search(pattern, MAKEFILES), f"the Makefile has no {variable}"


def check_pip(arguments, _folder=ROOT):
    assert arguments[0] == "install"
    extras = PROJECT["optional-dependencies"]
    declared = {Requirement(line).name for lines in extras.values() for line in lines} | {"jupyterlab"}
    for word in [word for word in arguments[1:] if not word.startswith("-")]:
        wanted = Requirement(re.sub(r"^\.", PROJECT["name"], word).partition("@")[0])
        assert wanted.name in declared, f"pyproject.toml does not know {wanted.name}"
        assert wanted.extras <= set(extras), f"there is no extra {wanted.extras - set(extras)}"


def check_files(arguments, _folder=ROOT):
    """Each of the repository's files that is named is there."""
    for word in arguments:
        if word.startswith(("deploy/", "tests/", "benchmarks/", "notebooks/")):
            assert (ROOT / word.partition("::")[0]).exists(), f"there is no {word}"


def check_docker(arguments, folder):
    check_files(arguments)
    if arguments[0] == "compose":
        assert (folder / "compose.yaml").exists(), f"{folder} has no compose.yaml"
        if "bgsmtr" in arguments:
            parse_bgsmtr(arguments[arguments.index("bgsmtr") + 1 :])


def check_script(arguments, _folder=ROOT):
    """One of the repository's Python scripts takes these flags."""
    script, *rest = arguments
    assert script.startswith(("deploy/", "benchmarks/", "tests/")), f"no test runs python {script}"
    check_files([script])
    if "--" in rest:
        with patch.object(sys, "argv", arguments):
            parse_bgsmtr(runpy.run_path(str(ROOT / script))["parse_arguments"]().command)
    else:
        missing = {word for word in rest if word.startswith("--")} - script_flags(ROOT / script)
        assert not missing, f"{script} has no {missing}"


def script_flags(script: Path):
    return set(re.findall(r"""["'](--[\w-]+)["']""", script.read_text("utf-8"))) | {"--help"}


# For each program that is not run: its check, and what runs it instead, or why nothing does.
ONLY_CHECKED = {
    "pip": (check_pip, "tests/test_install.py installs the package from a wheel and from git."),
    "make": (check_make, "Its targets set up an environment, and run these tests or the benchmarks."),
    ".venv/bin/pytest": (check_files, "It runs these tests."),
    "python": (
        check_script,
        "`make test-slurm` runs the SLURM recipe, and the Makefile's other targets the benchmarks.",
    ),
    "docker": (
        check_docker,
        "It needs a daemon and a registry. tests/cluster/test_recipes.py runs the containers' commands.",
    ),
    "kubectl": (check_files, "It needs a cluster. tests/cluster/test_recipes.py runs the pods' commands."),
}
