"""A run's report, with its brains, in a real browser."""

import pytest

import bgsmtr_dask
from tests.docs.example import write_study

pytestmark = pytest.mark.slow


def test_it_reads_on_a_phone_and_a_laptop_and_prints_every_figure_whole(browser, tmp_path):
    pytest.importorskip("nibabel")
    write_study(tmp_path)
    measures = [tmp_path / f"{side}.aparc.tsv" for side in ("lh", "rh")]
    command = {"genotypes": tmp_path / "study.bed", "phenotypes": measures, "spatial": "none"}
    bgsmtr_dask.run(tmp_path / "results", **command)
    page, events = browser.new_page(offline=True), []
    for event in ("console", "pageerror", "requestfailed"):
        page.on(event, lambda happened: events.append(happened))
    page.goto((tmp_path / "results/report.html").as_uri())
    assert not events
    assert page.locator("img[src^='data:image/webp']").count() == 4  # two findings, each with its asymmetry
    # The last is the printed width of an A4 page, of which 1,000 pixels of height are printed.
    for width, media in ((360, "screen"), (1280, "screen"), (680, "print")):
        page.set_viewport_size({"width": width, "height": 800})
        page.emulate_media(media=media)
        assert page.evaluate("document.documentElement.scrollWidth") <= width
        sizes = page.eval_on_selector_all("figure", "all => all.map(f => [f.children[1].naturalWidth, f.offsetHeight])")
        assert all(pixels > 0 and (media == "screen" or height < 1000) for pixels, height in sizes)
    assert page.eval_on_selector_all(".table .scroll", "all => all.every(t => t.scrollWidth <= 680)")
