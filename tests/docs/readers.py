"""Two ways to go through a page's blocks in order: checking what they say, and running them."""

import ast
import contextlib
import functools
import inspect
import io
import shlex
import shutil
import sys
from importlib import import_module
from unittest.mock import patch

import pytest

import bgsmtr_dask
from tests.docs import example
from tests.docs.manual import ROOT
from tests.docs.programs import BGSMTR, ONLY_CHECKED, check_files, parse_bgsmtr
from tests.docs.shell import run_script
from tests.docs.stand_ins import StandIns

# Run as they are. A page that uses an oracle is skipped where that is not installed.
TOOLS = [
    "awk",
    "cat",
    "column",
    "cp",
    "cut",
    "grep",
    "head",
    "id",
    "ls",
    "mkdir",
    "mv",
    "openssl",
    "rm",
    "sed",
    "sort",
    "wc",
]
ORACLES = ["plink2", "bcftools"]
CERTIFICATES = "deploy/tls/make-certificates.sh"
# A page's studies and calibrations are run with no more repeats than these.
FEWER = {"study": ("replicates", 3), "calibrate": ("permutations", 20)}


class Checker:
    """Runs nothing but the shell: each command's flags must parse, and each call must fit its function."""

    tools = ()
    handed_over = ("bgsmtr", "dask", *ONLY_CHECKED, *TOOLS, *ORACLES, CERTIFICATES)

    def __init__(self, page, scratch):
        self.page, self.scratch, self.folder, self.line = page, scratch, scratch / "study", 0
        self.names = {}
        shutil.copytree(ROOT / "deploy", self.folder / "deploy")

    def read(self):
        """Go through the page, and return what the shell printed."""
        script = "".join(
            f"hand_over block {index}\n" + (step.text + "\n" if step.language == "sh" else "")
            for index, step in enumerate(self.page.steps)
        )
        return run_script(
            script, self.folder, self.scratch, self.answer, handed_over=self.handed_over, tools=self.tools
        )

    def answer(self, call):
        program, *arguments = call.words
        try:
            if program == "block":
                step = self.page.steps[int(arguments[0])]
                self.line = step.line
                return self.python(step, call) if step.language == "python" else None
            if program in ONLY_CHECKED:
                return ONLY_CHECKED[program][0](arguments, call.folder)
            return getattr(self, program)(call) if program in ("bgsmtr", "dask") else check_files(call.words)
        except Exception as error:
            error.add_note(f"In the block at {self.page.path.name}:{self.line}: {shlex.join(call.words)}")
            raise

    def bgsmtr(self, call):
        parse_bgsmtr(call.words[1:])

    def dask(self, call):
        role, *flags = call.words[1:]
        import_module(f"distributed.cli.dask_{role}").main.make_context(role, flags)

    def python(self, step, _call):
        tree = ast.parse(step.text)
        for node in tree.body:
            if isinstance(node, ast.Import | ast.ImportFrom) and "bgsmtr_dask" in ast.unparse(node):
                exec(ast.unparse(node), self.names)
        for node in ast.walk(tree):
            first, *rest = ast.unparse(node.func).split(".") if isinstance(node, ast.Call) else [None]
            if first in self.names and all(map(str.isidentifier, rest)):
                keywords = {keyword.arg: None for keyword in node.keywords if keyword.arg}
                function = functools.reduce(getattr, rest, self.names[first])
                inspect.signature(function).bind_partial(*node.args, **keywords)


class Runner(Checker):
    """Runs the page on the example study. Commands that talk to a server have their own process, as a user's do."""

    tools = (*TOOLS, *ORACLES)
    handed_over = ("bgsmtr", "dask", *ONLY_CHECKED)

    def read(self):
        for oracle in ORACLES:
            if any(f"{oracle} " in step.text for step in self.page.steps) and not shutil.which(oracle):
                pytest.skip(f"{oracle} is not on PATH")
        example.write_study(self.folder)
        self.page.need("prepare", lambda _: None)(self.folder)
        self.said = io.StringIO()
        import_module("matplotlib.font_manager")  # finds its cache before the page's folder becomes the home
        with StandIns(self.scratch) as self.servers:
            for name, (count, most) in FEWER.items():
                function = getattr(bgsmtr_dask, name)
                self.servers.enter_context(
                    patch.object(sys.modules[function.__module__], name, _capped(function, count, most))
                )
            return (super().read() + self.said.getvalue()).replace(f"{self.folder}/", "")

    @contextlib.contextmanager
    def _as_in_a_terminal(self, call):
        """Yields what goes to standard output."""
        with (
            contextlib.chdir(call.folder),
            patch.dict("os.environ", call.environment),
            contextlib.redirect_stdout(io.StringIO()) as output,
            contextlib.redirect_stderr(self.said),
        ):
            yield output

    def _process(self, call, *arguments):
        environment = call.environment | self.servers.environment(" ".join(arguments))
        arguments = [self.servers.redirected(word, call) for word in arguments]
        return self.servers.start.python(*arguments, env=environment, cwd=call.folder).ends()

    def bgsmtr(self, call):
        arguments = call.words[1:]
        given = parse_bgsmtr(arguments)
        written = {"ingest": given.get("cohort"), "info": None}.get(arguments[0], given.get("store"))
        for word in arguments:
            if word != written:
                example.provide(word, call.folder)
        if (scheduler := given.get("scheduler")) and "://" not in scheduler:
            assert (call.folder / scheduler).is_file(), "give a scheduler as tcp://, tls:// or the file that it wrote"
        if self.servers.needed_by(" ".join(arguments)):
            return self._process(call, "-m", "bgsmtr_dask", *arguments)
        with self._as_in_a_terminal(call) as output:
            assert not BGSMTR.main(arguments, "bgsmtr", standalone_mode=False)
        return output.getvalue()

    def dask(self, call):
        self.servers.dask(call)

    def python(self, step, call):
        tree = ast.parse(step.text)
        for name in _read_by(tree):
            example.provide(name, call.folder)
        if self.servers.needed_by(step.text):
            return self._process(call, "-c", step.text)
        with self._as_in_a_terminal(call) as output:
            exec(compile(ast.increment_lineno(tree, step.line), self.page.path, "exec"), self.names)
        return output.getvalue()


def _capped(function, count, most):
    @functools.wraps(function)
    def call(*arguments, **keywords):
        return function(*arguments, **keywords | {count: min(keywords.get(count, most), most)})

    return call


def _read_by(tree):
    """The strings in Python code, but for those that name a store to be written."""
    written = []
    for node in ast.walk(tree):
        if isinstance(node, ast.Call):
            place = {"ingest": slice(0, 1), "fit": slice(1, 2)}.get(ast.unparse(node.func).split(".")[-1], slice(0))
            written += node.args[place] + [keyword.value for keyword in node.keywords if keyword.arg == "store"]
    strings = [node.value for node in ast.walk(tree) if isinstance(node, ast.Constant)]
    return [text for text in strings if text not in [getattr(node, "value", None) for node in written]]
