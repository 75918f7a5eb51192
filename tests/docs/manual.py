"""The pages of the manual: their blocks of code, the code in their sentences, and what each needs to be run.

A page's needs are in `pages/NAME.py`, named as the page is, in lower case with `_` for `-`. It may define:

prepare(folder)
    Writes further files. The example study is there already.
BEFORE, AFTER
    Shell commands to run before and after the page's own: to make what the page reads, or to print what it quotes.
NOT_RUN
    For each block that cannot be run here, its first words and the reason.
FOREIGN_FLAGS
    The flags of other programs that the page names without their program.
"""

import functools
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path

from markdown_it import MarkdownIt

ROOT = Path(__file__).resolve().parents[2]
NEEDS = Path(__file__).with_name("pages")


@dataclass(frozen=True)
class Code:
    """A fenced block, an indented one (whose language is ""), or the code within a sentence."""

    language: str
    text: str
    line: int


@dataclass(frozen=True)
class Page:
    path: Path

    @property
    def name(self):
        return self.path.stem.lower().replace("-", "_")

    @functools.cached_property
    def tokens(self):
        return MarkdownIt().enable("table").parse(self.path.read_text("utf-8"))

    @property
    def blocks(self):
        kinds = ("fence", "code_block")
        return [Code(each.info.strip(), each.content, each.map[0] + 1) for each in self.tokens if each.type in kinds]

    @property
    def spans(self):
        return [
            Code("", child.content, token.map[0] + 1)
            for token in self.tokens
            for child in token.children or ()
            if child.type == "code_inline"
        ]

    def need(self, name, default):
        if not (NEEDS / f"{self.name}.py").exists():
            return default
        return getattr(import_module(f"tests.docs.pages.{self.name}"), name, default)

    def excused(self, block):
        return block.text.startswith(tuple(self.need("NOT_RUN", ())))

    @property
    def steps(self):
        """The blocks to run, in order."""
        own = [block for block in self.blocks if block.language in ("sh", "python") and not self.excused(block)]
        before, after = ([Code("sh", text, 0)] if (text := self.need(name, "")) else [] for name in ("BEFORE", "AFTER"))
        return before + own + after


PAGES = [Page(path) for path in sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/**/*.md")])]
