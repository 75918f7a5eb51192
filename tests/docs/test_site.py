"""The manual builds without a warning, and reads offline in a real browser."""

import re
import subprocess
import sys

import pytest
import yaml

import bgsmtr_dask
from bgsmtr_dask.version import RELEASE
from tests.docs.manual import PAGES, ROOT
from tests.docs.programs import BGSMTR, PROJECT, flags_of
from tests.reporting.conftest import browser  # noqa: F401


def build(source, site):
    command = [
        sys.executable,
        "-m",
        "sphinx",
        "--quiet",
        "--fail-on-warning",
        "--conf-dir",
        ROOT / "docs",
        source,
        site,
    ]
    return subprocess.run(command, capture_output=True, text=True)


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    done = build(ROOT / "docs", folder := tmp_path_factory.mktemp("site"))
    assert (done.returncode, done.stderr) == (0, "")
    return folder


@pytest.mark.slow
def test_a_broken_link_or_a_page_outside_the_contents_stops_the_build(tmp_path):
    (tmp_path / "index.md").write_text("# Index\n\n[A](absent.md) [B](lost.md#absent) [C](../absent.py)")
    (tmp_path / "lost.md").write_text("# Lost")
    done = build(tmp_path, tmp_path / "site")
    assert done.returncode
    assert done.stderr.count("WARNING") == 4, done.stderr


def test_the_references_have_every_flag_and_every_function(site):
    text = re.sub(r"<(?!section)[^>]*>", " ", (site / "reference.html").read_text("utf-8"))
    sections = dict(re.findall(r'<section id="([\w-]+)">([^<]*)', text))
    for name, command in BGSMTR.commands.items():
        listed = sections[name] + sections["cluster-flags"] * ("cluster flags" in sections[name])
        assert flags_of(command) - {"--help"} <= set(re.findall(r"-[\w-]+", listed)), name
        assert all(parameter.help for parameter in command.params), name
    public = {*bgsmtr_dask.__all__, *(f"plots.{name}" for name in bgsmtr_dask.plots.__all__)} - {"plots"}
    assert set(re.findall(r'<dt [^>]*id="bgsmtr_dask\.([\w.]+)"', (site / "api.html").read_text("utf-8"))) == public


def test_every_link_leads_somewhere(site):
    """In the site; and from the pages beside the manual, which only a repository browser shows."""
    html = {path: path.read_text("utf-8") for path in site.glob("*.html")}
    links = [(path, link) for path, text in html.items() for link in re.findall(r'(?:href|src)="([^"]+)"', text)]
    for page in PAGES:
        if page.path.parent == ROOT:
            for link in re.findall(r"\]\((.+?)\)", page.path.read_text("utf-8")):
                built = re.sub(r"^docs/([\w-]+)\.md", r"\1.html", link)
                links.append((page.path if built == link else site / page.path.name, built))
    broken = []
    for path, link in links:
        name, anchor = re.fullmatch(r"([^?#]*)[^#]*#?(.*)", link).groups()
        target = path.parent / name if name else path
        there = target.exists() and (not anchor or target not in html or f'id="{anchor}"' in html[target])
        broken += [f"{path.name}: {link}"] * (not there and "://" not in link)
    assert not broken


def test_it_reads_offline_on_a_phone_and_can_be_searched(site, browser):  # noqa: F811
    page, faults = browser.new_context(viewport={"width": 375, "height": 700}, offline=True).new_page(), []
    page.on("request", lambda request: request.url.startswith((site.as_uri(), "data:")) or faults.append(request.url))
    page.on("requestfailed", lambda request: faults.append(request.url))
    page.on("pageerror", lambda error: faults.append(str(error)))
    for path in site.glob("*.html"):
        page.goto(path.as_uri())
        if page.evaluate("document.documentElement.scrollWidth > innerWidth"):
            faults.append(f"{path.name} is wider than the screen")
    page.set_viewport_size({"width": 1280, "height": 800})
    page.goto((site / "index.html").as_uri())
    page.get_by_placeholder("Search").fill("heritability")
    page.keyboard.press("Enter")
    page.locator('#search-results a[href^="relatives.html"]').first.click()
    page.wait_for_url("**/relatives.html*")
    assert not faults


def test_the_citation_is_of_this_release():
    citation = yaml.safe_load((ROOT / "CITATION.cff").read_text("utf-8"))
    assert (citation["title"], citation["version"], citation["license"]) == (
        PROJECT["name"],
        RELEASE,
        PROJECT["license"],
    )
