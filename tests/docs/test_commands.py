"""Every command of the README and the manual works. `manual.py` says how to give a page what it needs."""

import re
import shlex

import pytest

from tests.docs.manual import NEEDS, PAGES, ROOT, Page
from tests.docs.programs import BGSMTR, ONLY_CHECKED, check_make, check_pip, check_script, flags_of, script_flags
from tests.docs.readers import ORACLES, TOOLS, Checker, Runner

# `make test` runs these, and checks the rest. `make test-slow` runs the rest.
QUICK = {"readme", "jobs", "model", "genomes", "sparse", "relatives", "development", "contributing"}
# `text` is what the product prints, and the others are the contents of files.
NOT_COMMANDS = {"", "text", "csv", "tsv", "json", "yaml", "bibtex"}
PROGRAMS = {"bgsmtr", "dask", *ONLY_CHECKED, *TOOLS, *ORACLES}
FLAG = re.compile(r"(?<![\w-])--[a-z][\w-]*")
OUR_FLAGS = set().union(*map(flags_of, [BGSMTR, *BGSMTR.commands.values()]), script_flags(ROOT / "deploy/slurm/run.py"))
every_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def unprinted(page, printed):
    """The lines of `text` blocks that were not printed. Numbers and spacing may differ, and … stands for any words."""

    def plain(text):
        return " ".join(re.sub(r"[-−]?\d+(?:[.,]\d+)*(?:e[-+]?\d+)?", "0", text).split())

    printed = plain(printed)
    shown = [block for block in page.blocks if block.language == "text" and not page.excused(block)]
    lines = [line for block in shown for line in block.text.splitlines()]
    return [
        line
        for line in lines
        if not re.search(".*?".join(re.escape(plain(part)) for part in re.split("…/?", line)), printed)
    ]


def escaping(page):
    """The blocks that look like code, and that nothing would run."""
    return [
        f"line {block.line}: {block.text.splitlines()[0]}"
        for block in page.blocks
        if block.language not in ("sh", "python") and not page.excused(block)
        if block.language not in NOT_COMMANDS
        or any(
            line.split()[:1] in ([name] for name in (*PROGRAMS, "$", ">>>", "import"))
            for line in block.text.splitlines()
        )
    ]


def check_span(text, foreign=()):
    first, *rest = text.removeprefix("bgsmtr ").split() or [""]
    if first in BGSMTR.commands:
        unknown = set(FLAG.findall(text)) - flags_of(BGSMTR.commands[first])
        assert not unknown, f"bgsmtr {first} has no {unknown}"
    elif first.startswith("-"):
        unknown = set(FLAG.findall(text)) - OUR_FLAGS - set(foreign)
        assert not unknown, f"no command has {unknown}. If it is another program's, add it to the page's FOREIGN_FLAGS"
    elif text.startswith("bgsmtr "):
        assert first.isupper(), f"bgsmtr has no command {first}"
    elif rest and first in ("make", "pip"):
        {"make": check_make, "pip": check_pip}[first](shlex.split(text)[1:])
    elif re.match(r"(python )?(benchmarks|deploy)/\S+\.py", text):
        check_script(shlex.split(text.removeprefix("python ")))


@every_page
def test_no_block_escapes_the_tests(page):
    assert not escaping(page), "Fence these as sh or python, or give the reason in the page's NOT_RUN"
    for words in page.need("NOT_RUN", ()):
        assert any(block.text.startswith(words) for block in page.blocks), f"no block begins with {words}"


def test_no_needs_outlive_their_page():
    assert {path.stem for path in NEEDS.glob("*.py")} | QUICK <= {page.name for page in PAGES}


@every_page
def test_the_commands_and_flags_in_sentences_exist(page):
    faults = []
    for span in page.spans:
        try:
            check_span(span.text, page.need("FOREIGN_FLAGS", ()))
        except AssertionError as error:
            faults.append(f"line {span.line}, `{span.text}`: {error}")
    assert not faults, "\n".join(faults)


@every_page
def test_the_blocks_parse(page, tmp_path):
    Checker(page, tmp_path).read()


@pytest.mark.usefixtures("no_cluster")
@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, id=page.name, marks=[] if page.name in QUICK else [pytest.mark.slow])
        for page in PAGES
        if page.steps or any(block.language == "text" for block in page.blocks)
    ],
)
def test_the_blocks_run_and_print_what_is_shown(page, tmp_path):
    printed = Runner(page, tmp_path).read()
    (tmp_path / "printed.txt").write_text(printed, "utf-8")
    assert not unprinted(page, printed), f"What was printed is in {tmp_path / 'printed.txt'}"


def page_of(text, folder):
    (folder / "made-up.md").write_text(text, "utf-8")
    return Page(folder / "made-up.md")


@pytest.mark.parametrize(
    ("reader", "language", "code", "complaint"),
    [
        (Checker, "sh", "bgsmtr fit cohort.zarr fit.zarr --chain 2", "No such option"),
        (Checker, "sh", "bgsmtr fitt cohort.zarr fit.zarr", "no command fitt"),
        (Checker, "sh", "make dcos", "has no dcos"),
        (Checker, "sh", 'pip install ".[brian]"', "no extra"),
        (Checker, "sh", "sbatch job.sh", "command not found"),
        (Checker, "sh", "kubectl apply --filename deploy/job.yaml", "there is no deploy/job.yaml"),
        (Checker, "python", "import bgsmtr_dask as bg\nbg.open_fit('fit.zarr', lazy=True)", "lazy"),
        (Runner, "sh", "bgsmtr info absent.zarr | head", "absent.zarr"),
        (Runner, "sh", "head absent.csv", "absent.csv"),
        (Runner, "python", "bg.info('cohort')", "'bg' is not defined"),
    ],
)
def test_a_wrong_block_fails(reader, language, code, complaint, tmp_path):
    with pytest.raises(Exception, match=complaint):
        reader(page_of(f"```{language}\n{code}\n```", tmp_path), tmp_path).read()


@pytest.mark.parametrize(
    "text", ["    bgsmtr info fit.zarr", "```bash\nls\n```", "- A list\n  ```\n  make demo\n  ```"]
)
def test_a_block_that_would_not_be_run_is_noticed(text, tmp_path):
    assert escaping(page_of(text, tmp_path))


@pytest.mark.parametrize(
    "text", ["select --chains 2", "bgsmtr fitt", "--chain", "make dcos", "benchmarks/speed.py --fast"]
)
def test_a_wrong_name_in_a_sentence_fails(text):
    with pytest.raises(AssertionError, match=r"has no|no command has"):
        check_span(text)


def test_only_numbers_spacing_and_omissions_may_differ_from_what_is_printed(tmp_path):
    page = page_of("```text\nKept  1,027 of a, …\nLost 3 variants.\n```", tmp_path)
    assert unprinted(page, "Kept 12 of a, b, c.\nLost 3 subjects.") == ["Lost 3 variants."]
