"""Result tables."""

import os
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

from bgsmtr_dask import BgsmtrError
from bgsmtr_dask.store.tables import encode_piece, table_format, write_pieces, write_table

NAMES = ["table.csv", "table.tsv", "table.csv.gz", "table.TSV.gz", "table.parquet"]


def read(path):
    if path.suffix == ".parquet":
        return pd.read_parquet(path)
    separator = "\t" if ".tsv" in path.name.lower() else ","
    return pd.read_csv(path, sep=separator)


def pieces(frames, path):
    return (encode_piece(frame, table_format(path), first=index == 0) for index, frame in enumerate(frames))


@pytest.mark.parametrize("name", NAMES)
def test_pieces_of_every_sort_come_back_as_one_table(tmp_path, name):
    awkward = ["a,b", 'a"b', "a\tb", "a\nb", "a\rb"]
    frames = [
        pd.DataFrame({"variant": pd.Series(labels, dtype=object), "mean": np.array(means, float)})
        for labels, means in [([], []), (["rs1", "Δ32"], [-1 / 3, 1e-300]), ([None], [np.nan])]
        + [([label], [np.inf]) for label in awkward]
    ]
    frames = [frame.assign(chosen=frame["mean"] > 0, count=3) for frame in frames]
    write_pieces(pieces(frames, name), tmp_path / name, force=False)
    pd.testing.assert_frame_equal(
        read(tmp_path / name), pd.concat(frames, ignore_index=True).astype({"variant": "str"})
    )


@pytest.mark.parametrize("name", NAMES)
def test_no_rows_give_a_header(tmp_path, name):
    write_table(pd.DataFrame({"variant": ["rs1"], "mean": [1.0]}).head(0), tmp_path / name, force=False)
    assert read(tmp_path / name).to_dict("list") == {"variant": [], "mean": []}


def test_names_like_formulas_are_text_to_a_spreadsheet_and_numbers_are_untouched(tmp_path):
    frame = pd.DataFrame({"variant": ["=1+1", "-", "@x", "+x", "'=1+1", "rs1"], "=mean": -1.5})
    for name in ("table.csv", "table.parquet"):
        write_table(frame, tmp_path / name, force=False)
    escaped = {"variant": ["'=1+1", "'-", "'@x", "'+x", "'=1+1", "rs1"], "'=mean": [-1.5] * 6}
    assert read(tmp_path / "table.csv").to_dict("list") == escaped
    assert read(tmp_path / "table.parquet").to_dict("list") == frame.to_dict("list")


@pytest.mark.parametrize("name", NAMES)
def test_a_table_that_fails_midway_leaves_the_old_one(tmp_path, name):
    def frames():
        yield pd.DataFrame({"mean": [1.0]})
        raise KeyboardInterrupt

    (tmp_path / name).write_text("earlier")
    with pytest.raises(KeyboardInterrupt):
        write_pieces(pieces(frames(), name), tmp_path / name, force=True)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["earlier"]


@pytest.mark.parametrize(
    ("name", "cause"),
    [("old.csv", "add --force"), ("", "is a folder"), ("t.xlsx", "End its name"), ("t.parquet.gz", "End its name")],
)
def test_a_wrong_place_is_refused(tmp_path, name, cause):
    (tmp_path / "old.csv").write_text("earlier")
    with pytest.raises(BgsmtrError, match=cause):
        write_table(pd.DataFrame({"mean": [1.0]}), tmp_path / name, force=False)


def test_a_link_and_a_pipe_are_written_through(tmp_path):
    frame = pd.DataFrame({"mean": [1.5]})
    (tmp_path / "link.csv").symlink_to("target.csv")
    write_table(frame, tmp_path / "link.csv", force=True)
    assert (tmp_path / "target.csv").read_text() == "mean\n1.5\n"
    os.mkfifo(tmp_path / "pipe")
    with ThreadPoolExecutor() as pool:
        writing = pool.submit(write_table, frame, tmp_path / "pipe", force=False)
        assert (tmp_path / "pipe").read_text() == "mean\n1.5\n"
        writing.result()
