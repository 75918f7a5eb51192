"""A Sphinx extension that adds to three pages what is made from something else.

index.md gets the site's navigation, from its own tables. reference.md gets the commands, from the Typer app. api.md
gets the functions, from their docstrings.
"""

import inspect
import re

import typer
from pygments.lexers import TextLexer

import bgsmtr_dask
from bgsmtr_dask.cli.main import app as typer_app

COMMANDS = typer.main.get_command(typer_app).commands
# Many commands have these flags, so they are listed once.
_SHARED_PANEL = "Cluster"


def navigation(index):
    """Each section with a table of pages becomes a part of the side bar."""
    for section in index.split("\n## ")[1:]:
        if pages := re.findall(r"(?m)^\| \[(.+?)\]\(([\w-]+)\.md\)", section):
            entries = "\n".join(f"{title} <{name}>" for title, name in pages)
            yield f"```{{toctree}}\n:hidden:\n:caption: {section.splitlines()[0]}\n{entries}\n```"


def commands(_page):
    yield "## The commands"
    rows = [f"| [`{name}`](#{name}) | {_first_sentence(command.help)} |" for name, command in COMMANDS.items()]
    yield "\n".join(["| command | what it does |", "|---|---|", *rows])
    for name, command in COMMANDS.items():
        yield f"### {name}"
        yield _prose(command.help)
        yield f"```text\nbgsmtr {name} {' '.join(_usage(command))}\n```"
        for panel, parameters in _panels(command).items():
            if panel == _SHARED_PANEL:
                yield "It takes the [cluster flags](#cluster-flags)."
            else:
                yield f"```{{rubric}} {panel}\n```" if panel else ""
                yield from map(_definition, parameters)
        yield f"In Python: [`bgsmtr_dask.{name}`](api.md#{name})."
    yield "## Cluster flags"
    yield "These say where the work runs. See [Clusters](clusters.md)."
    yield from map(_definition, _panels(COMMANDS["fit"])[_SHARED_PANEL])


def functions(_page):
    others = [name for name in bgsmtr_dask.__all__ if name not in (*COMMANDS, "plots")]
    groups = {
        "The commands as functions": list(COMMANDS),
        "Arrays, stores and errors": sorted(others, key=lambda name: name[0].isupper()),
        "Figures": [f"plots.{name}" for name in bgsmtr_dask.plots.__all__],
    }
    for title, names in groups.items():
        yield f"## {title}"
        for name in names:
            module, _, member = f"bgsmtr_dask.{name}".rpartition(".")
            kind = "exception" if inspect.isclass(getattr(bgsmtr_dask, name, None)) else "function"
            yield f"### {name}"
            yield f"```{{eval-rst}}\n.. currentmodule:: {module}\n\n.. auto{kind}:: {member}\n```"


def completed(name, page):
    """The Markdown of a page, with what is generated for it."""
    generate = {"index": navigation, "reference": commands, "api": functions}.get(name)
    return "\n\n".join([page, *generate(page)]) if generate else page


def _panels(command):
    """The parameters under each heading of `--help`, those under none first."""
    panels = {None: []}
    for parameter in command.params:
        if not parameter.hidden:
            panels.setdefault(parameter.rich_help_panel, []).append(parameter)
    return panels


def _is_flag(parameter):
    return parameter.opts[0].startswith("-")


def _as_typed(parameter):
    if not _is_flag(parameter):
        return parameter.metavar
    names = ", ".join([*parameter.opts, *parameter.secondary_opts])
    return names if parameter.is_flag else f"{names} {parameter.metavar or 'NUMBER'}"


def _usage(command):
    for parameter in command.params:
        if not _is_flag(parameter):
            yield parameter.metavar if parameter.required else f"[{parameter.metavar}]"
        elif parameter.required:
            yield _as_typed(parameter).split(", ")[-1]
    yield "[flags]"


def _definition(parameter):
    default = f"{parameter.default:g}" if isinstance(parameter.default, float) else parameter.default
    note = "" if default is None or isinstance(default, bool) else f" Default: `{default}`."
    text = _prose(parameter.help or "")  # an old Typer with a new Click loses the help of arguments
    return f"`{_as_typed(parameter)}`\n: {text}{note}"


def _first_sentence(text):
    return _prose(re.split(r"(?<=\.)\s", text)[0])


def _prose(text):
    """Plain text as Markdown, with its flags as code."""
    parts = re.split(r"(`.*?`|--[a-z][\w-]*)", " ".join(text.split()))
    parts[::2] = [re.sub(r"([*_|<\[\\])", r"\\\1", part) for part in parts[::2]]
    parts[1::2] = [f"`{part.strip('`')}`" for part in parts[1::2]]
    return "".join(parts)


def _complete(_app, name, source):
    source[0] = completed(name, source[0])


def _escape(_app, _what, _name, _object, _options, lines):
    """reStructuredText would take |x| for a substitution, and the star of a quoted glob for emphasis."""
    for number, line in enumerate(lines):
        if not line.startswith((">>>", "...")):
            lines[number] = re.sub(r'\|(?=\w+\|)|(?<= ")\*', r"\\\g<0>", line).replace(" -- ", " – ")


def setup(app):
    app.connect("source-read", _complete)
    app.connect("autodoc-process-docstring", _escape)
    for language in ("csv", "tsv"):
        app.add_lexer(language, TextLexer)
