"""The parts that a report is made of, and their rendering as one HTML file that asks for nothing else."""

import base64
import hashlib
import io
import re
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import accumulate
from typing import Literal

from jinja2 import Environment, PackageLoader, StrictUndefined
from matplotlib.figure import Figure

from bgsmtr_dask.messages import printable
from bgsmtr_dask.reporting.figures.canvas import styled
from bgsmtr_dask.store.location import PathLike
from bgsmtr_dask.store.tables import output_file
from bgsmtr_dask.version import VERSION

# Splits a text that holds no name from the data around its commands and flags.
_CODE = re.compile(r"(`[^`]+`|(?<!\S)--[a-z][a-z0-9-]*)")
_LONG_TABLE, _SEARCHED_CHARACTERS = 25, 400_000


@dataclass(frozen=True)
class Text:
    text: str


@dataclass(frozen=True)
class Picture:
    """`caption` says how to read the figure, and `alt` what it shows to one who cannot see it."""

    figure: Figure
    title: str
    caption: str
    alt: str


@dataclass(frozen=True)
class Table:
    """Columns whose heading is in `numeric` are set to the right. A `folded` table opens on a click.
    The `note` holds no name from the data. A long table can be searched, and `also` has further names by which each
    row is then found, the most important first."""

    title: str
    headings: Sequence[str]
    rows: Sequence[Sequence[str]]
    numeric: Sequence[str] = ()
    note: str = ""
    folded: bool = False
    also: Sequence[Sequence[str]] = ()

    @property
    def is_searched(self) -> bool:
        return bool(self.also) and len(self.rows) > _LONG_TABLE

    @cached_property
    def names_a_row(self) -> int | None:
        """How many of `also` each row can have without making the page too large; None for all."""
        sizes = [0] * max(map(len, self.also), default=0)
        for names in self.also:
            for rank, name in enumerate(names):
                sizes[rank] += len(name) + 1
        return next((rank for rank, total in enumerate(accumulate(sizes)) if total > _SEARCHED_CHARACTERS), None)

    @cached_property
    def columns(self) -> list[tuple[int, str]]:
        """The place and heading of each column that is not empty."""
        return [(place, heading) for place, heading in enumerate(self.headings) if any(row[place] for row in self.rows)]


@dataclass(frozen=True)
class Check:
    """One reason to trust the results, or not to. Its text holds no name from the data."""

    status: Literal["caution", "unchecked", "passed"]
    title: str
    text: str


Block = Text | Picture | Table | Check


@dataclass(frozen=True)
class Section:
    title: str
    blocks: Sequence[Block]


@dataclass(frozen=True)
class Page:
    """`name` is the store's, `subject` says what it is, and `verdict` is set under the `headline`. A `briefing` has
    lines of plain text under headings of its own."""

    name: str
    subject: str
    headline: str
    summary: str
    verdict: Check | None
    sections: Sequence[Section]
    briefing: Mapping[str, Sequence[str]] = field(default_factory=dict)


def render(page: Page) -> str:
    templates = Environment(
        loader=PackageLoader("bgsmtr_dask.reporting"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=lambda value: printable(value) if type(value) is str else value,
    )
    templates.filters |= {"image": _image, "code_parts": _CODE.split, "kind": lambda block: type(block).__name__}
    blocks = (block for section in page.sections for block in section.blocks)
    is_searched = any(isinstance(block, Table) and block.is_searched for block in blocks)
    # The page's policy lets this one script run, and no other.
    script = templates.get_template("search.js").render() if is_searched else ""
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    return templates.get_template("page.html").render(page=page, version=VERSION, script=script, digest=digest)


def write_page(page: Page, output: PathLike, *, force: bool) -> int:
    """Returns the file's size."""
    html = render(page).encode()
    with output_file(output, force=force) as file:
        file.write(html)
    return len(html)


def _image(figure: Figure) -> str:
    """A data URL. It is an SVG, whose text is left to the browser, which has fonts for every script; but a figure of
    shaded surfaces, which is several times as large in that form, can ask to be rasterised."""
    image = io.BytesIO()
    with styled(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not support")
        if figure.get_rasterized():
            figure.savefig(image, format="webp", dpi=160, pil_kwargs={"quality": 70})
            return "data:image/webp;base64," + base64.b64encode(image.getvalue()).decode()
        figure.savefig(image, format="svg", dpi=180, metadata=dict.fromkeys(("Date", "Creator", "Format", "Type")))
    return "data:image/svg+xml;base64," + base64.b64encode(image.getvalue()).decode()
