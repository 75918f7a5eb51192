"""An atlas from the user's files."""

import shutil

import numpy as np
import pytest

import bgsmtr_dask
from bgsmtr_dask import BgsmtrError
from bgsmtr_dask.cohort.anatomy import stored_atlas
from bgsmtr_dask.readers.atlases.borders import borders_and_centres
from bgsmtr_dask.readers.atlases.desikan import fsaverage5
from bgsmtr_dask.readers.atlases.label_table import read_labels
from bgsmtr_dask.readers.atlases.opening import open_atlas
from tests.brain.pictures import Seen, numbered_fit
from tests.cohort.study import Study, measures_for, warned

pytestmark = pytest.mark.usefixtures("no_cluster")
THIRDS = ["unknown", "back", "middle", "front"]
BLOCKS = ["Left-nose", "Right-nose", "Left-tail", "Right-tail", "crown"]


def thirds(side):
    surface = fsaverage5()[side]
    return np.where(surface.labels < 0, 0, 1 + np.digitize(surface.points[:, 1], [-50, 10]))


def write_annot(nibabel, path, labels, names=THIRDS):
    colours = np.array([[10 + row, 20, 30, 0] for row in range(len(names))])
    nibabel.freesurfer.write_annot(path, labels, colours, names)
    return path


def write_annots(nibabel, folder, vertices=10_242, names=THIRDS):
    return [
        write_annot(nibabel, folder / f"{mark}.thirds.annot", np.resize(thirds(side), vertices), names)
        for side, mark in enumerate(("lh", "rh"))
    ]


def write_gifti(nibabel, path, *arrays, structure=None):
    gifti = nibabel.gifti
    intents = ["label"] if len(arrays) == 1 else ["pointset", "triangle"]
    types = ["int32"] if len(arrays) == 1 else ["float32", "int32"]
    image = gifti.GiftiImage(
        darrays=[gifti.GiftiDataArray(a.astype(t), i) for a, i, t in zip(arrays, intents, types, strict=True)],
        meta=gifti.GiftiMetaData({"AnatomicalStructurePrimary": structure} if structure else {}),
    )
    for key, name in enumerate(THIRDS if len(arrays) == 1 else []):
        image.labeltable.labels.append(label := gifti.GiftiLabel(key))
        label.label = name
    image.to_filename(path)
    return path


def write_blocks(nibabel, folder, axes="RAS", change=lambda values: values, names=BLOCKS):
    """The noses are low and at the front, the tails are low and at the back, and the crown is above both noses."""
    values, affine = np.zeros((20, 24, 12), np.int16), np.diag([4.0, 4, 4, 1])
    values[2:10, 12:22, 1:5], values[10:18, 12:22, 1:5], values[5:15, 14:20, 5:9] = 1, 2, 5
    values[2:9, 2:12, 1:5], values[11:18, 2:12, 1:5] = 3, 4
    affine[:3, 3] = -38, -46, -20
    # Each stored axis is one of these, forward or reversed.
    order = ["RAS".find(axis) if axis in "RAS" else "LPI".find(axis) for axis in axes]
    values, affine = change(values).transpose(order), affine[:, [*order, 3]]
    for axis in (axis for axis in range(3) if axes[axis] in "LPI"):
        values, affine[:, 3] = np.flip(values, axis), affine[:, 3] + (values.shape[axis] - 1) * affine[:, axis]
        affine[:, axis] *= -1
    assert "".join(nibabel.aff2axcodes(affine)) == axes
    nibabel.Nifti1Image(values, affine).to_filename(path := folder / f"{axes}_dseg.nii.gz")
    rows = "".join(f"{row + 1}\t{name}\n" for row, name in enumerate(names))
    (folder / f"{axes}_dseg.tsv").write_text(f"index\tname\n{rows}")
    return path


def test_an_annotation_is_drawn_in_place_after_its_files_are_gone(nibabel, tmp_path):
    measures = [f"{side}_{name}_area" for name in THIRDS[1:] for side in ("lh", "rh")] + ["Left-Putamen"]
    fit = numbered_fit(measures, atlas=write_annots(nibabel, tmp_path, 163_842)[1], adjacency="anatomical")
    shutil.rmtree(tmp_path)
    seen = Seen.of(fit, measures)
    assert [seen.side(name) for name in measures] == ["Left", "Right"] * 3 + ["Left"]
    left, right = ([seen.in_view(name, "lateral")[0] for name in measures[side:6:2]] for side in (0, 1))
    assert (left, right) == (sorted(left, reverse=True), sorted(right))


def test_every_form_of_one_atlas_has_one_digest(nibabel, tmp_path):
    annots = write_annots(nibabel, tmp_path)
    (tmp_path / "6").mkdir()
    labels, meshes = [], []
    for side, (mark, surface) in enumerate(zip("LR", fsaverage5(), strict=True)):
        structure = ("CortexLeft", "CortexRight")[side]
        labels.append(write_gifti(nibabel, tmp_path / f"{side}.label.gii", thirds(side), structure=structure))
        meshes.append(write_gifti(nibabel, tmp_path / f"S.{mark}.pial.surf.gii", surface.points, surface.triangles))
        nibabel.freesurfer.write_geometry(tmp_path / f"{mark.lower()}h.pial", surface.points, surface.triangles)
    forms = [
        *(annots[::-1], annots[:1], [f"{tmp_path}/?h.*.annot"], write_annots(nibabel, tmp_path / "6", 40_962)),
        *(labels, [*labels, meshes[1]], [annots[0], tmp_path / "lh.pial"]),
    ]
    assert len({open_atlas(form).digest for form in forms}) == 1
    renamed = write_annots(nibabel, tmp_path / "6", names=["unknown", "front", "middle", "back"])
    assert open_atlas(renamed).digest != open_atlas(annots).digest


def test_a_surface_that_would_give_a_wrong_picture_is_refused(nibabel, tmp_path):
    left, right = write_annots(nibabel, tmp_path)
    surface, rng = fsaverage5()[0], np.random.default_rng(0)
    ball = surface.points - surface.points.mean(axis=0)
    ball /= np.linalg.norm(ball, axis=1, keepdims=True)
    nibabel.freesurfer.write_geometry(tmp_path / "rh.sphere", ball, surface.triangles)
    shutil.copy(tmp_path / "rh.sphere", tmp_path / "lh.sphere")
    (tmp_path / "lh.cut.annot").write_bytes(left.read_bytes()[:999])
    for given, words in [
        ([write_annot(nibabel, tmp_path / "lh.alone.annot", thirds(0))], "for each hemisphere"),
        ([left, shutil.copy(left, tmp_path / "lh.copy.annot")], "for each hemisphere"),
        ([shutil.copy(left, tmp_path / "thirds.annot"), right], "which hemisphere"),
        ([shutil.copy(right, tmp_path / "lh.swapped.annot"), right], "medial wall"),
        ([write_annot(nibabel, tmp_path / "lh.32k.annot", np.resize(thirds(0), 32_492)), right], r"32,492.*surf\.gii"),
        ([write_annot(nibabel, tmp_path / "lh.x.annot", rng.permutation(thirds(0))), right], "another mesh"),
        ([write_annot(nibabel, tmp_path / "lh.y.annot", np.arange(163_842) // 41_000), right], "another mesh"),
        ([write_gifti(nibabel, tmp_path / "lh.label.gii", thirds(0), structure="CortexRight")], "says the other"),
        ([left, tmp_path / "lh.sphere"], "sphere"),
        ([tmp_path / "lh.sphere"], "no labels"),
        ([tmp_path / "lh.cut.annot", right], "cut short"),
        ([left, "none"], "cannot go with"),
        ([tmp_path], "is a folder"),
    ]:
        with pytest.raises(BgsmtrError, match=words):
            open_atlas(given)


@pytest.mark.parametrize("axes", ["RAS", "LAS", "LIA"])
def test_a_volume_is_drawn_with_its_left_on_the_left_however_it_is_stored(nibabel, tmp_path, axes):
    # The labels name no side, so only the orientation can tell.
    path = write_blocks(nibabel, tmp_path, axes, names=["nose", "nose", "tail", "tail", "crown"])
    seen = Seen.of(numbered_fit(BLOCKS, atlas=path), BLOCKS)
    (x, y), height = np.transpose([np.mean(seen.where(name), axis=1) for name in BLOCKS]), "L    z = {}    R".format
    low, high = (next(x for text, x, _ in seen.texts if text == height(z)) for z in ("−16", "0"))
    assert max(x[0], x[2]) < low < min(x[1], x[3])
    assert max(y[:2]) < min(y[2:4])
    assert x[4] == pytest.approx(high, abs=3)


def test_a_volume_gives_borders_and_is_kept_whole(nibabel, tmp_path):
    atlas = open_atlas([write_blocks(nibabel, tmp_path)])
    borders, centres = borders_and_centres(atlas)
    assert np.argwhere(np.triu(borders)).tolist() == [[0, 1], [0, 2], [0, 4], [1, 3], [1, 4]]
    assert centres[0].tolist() == [-16, 20, -10]
    assert open_atlas([write_blocks(nibabel, tmp_path, "PIL")]).digest == atlas.digest
    both = ["desikan-killiany", tmp_path / "RAS_dseg.nii.gz"]
    cohort = Study.of(tmp_path).ingest(phenotypes=measures_for([f"S{n}" for n in range(24)], BLOCKS), atlas=both)
    digest = cohort.attrs["bgsmtr"]["inputs"]["atlas"]
    assert stored_atlas(cohort.attrs["source"], digest).digest == digest == open_atlas(both).digest


def test_a_volume_that_would_give_a_wrong_picture_is_refused(nibabel, tmp_path):
    for change, words in [
        (lambda values: values[::-1], "mirrored"),
        (lambda values: values * np.float32(0.7), "nearest neighbour"),
        (lambda values: 0 * values, "0 values"),
        (lambda values: 2 * values, "no name for the volume's labels 6, 8, 10"),
    ]:
        with pytest.raises(BgsmtrError, match=words):
            open_atlas([write_blocks(nibabel, tmp_path, change=change)])
    for shape, affine, words in [
        ((4, 4, 4), None, "left cannot be told"),
        ((4, 4, 4, 2), np.eye(4), "probabilistic"),
        ((4, 4, 4), np.eye(4), "no table beside it"),
    ]:
        nibabel.Nifti1Image(np.ones(shape, np.uint8), affine).to_filename(tmp_path / "other.nii")
        with pytest.raises(BgsmtrError, match=words):
            open_atlas([tmp_path / "other.nii"])


@pytest.mark.parametrize(
    "text",
    [
        "#No. Name: R G B A\n\n0  Unknown 0 0 0 0\n1\tL_a   7 8 9 0\n# Below\n2  L_b_2  1 2 3 0 \n9 c 1 1 1 0",
        "index\tname\tabbreviation\tcolor\n1\tL_a\tA\t#ff0000\n2\tL_b_2\tB\t#00ff00\n",
        "\ufeffrow;ROI Name;ROI Label\r\n7;L_a;1\r\n8;L_b_2;2\r\n",
        "L_a,1\nL_b_2,2\n",
        "1\tL_a\n2\tL_b_2\n",
        "1 L_a 2001\n2 L_b_2 2002\n",
        '# ITK-SnAP\n0 0 0 0 0 0 0 "Clear Label"\n1 255 0 0 1 1 1 "L_a"\n2 0 9 0 0.5 1 1 "L_b_2"\n',
        "L_a\nL_b_2\n",
    ],
)
def test_tables_of_labels_are_read(tmp_path, text):
    (tmp_path / "labels").write_text(text, "utf-8")
    assert read_labels(str(tmp_path / "labels"), {1, 2}) == {1: "L_a", 2: "L_b_2"}


def test_a_table_of_labels_may_give_sides_and_must_not_be_ambiguous(tmp_path):
    def read(text):
        (tmp_path / "labels").write_text(text, "cp1251")
        return read_labels(str(tmp_path / "labels"), {1, 2})

    assert read("id,label,hemisphere\n1,a,R\n2,a,B\n") == {1: "R a", 2: "a"}
    for text, words in [
        ("index,name\n1,a\n1,b\n2,c\n", "two names"),
        ("index,name\n0,a\n1,b\n", "counts from"),
        ("a\nb\nc\n", "needs a column"),
        ("<?xml?>\n<atlas/>", "is XML"),
        ("index,name\n1,Таламус\n2,Скорлупа\n", "Save it as UTF-8"),
        ("", "empty"),
    ]:
        with pytest.raises(BgsmtrError, match=words):
            read(text)


def test_an_atlas_counts_by_content_and_only_if_it_is_given(nibabel, tmp_path):
    study, names = Study.of(tmp_path), ["unknown", "a_1", "a_2", "a_3"]
    study.measures.rename(columns=lambda name: name.replace("_a", "_a_1")).to_csv(tmp_path / "m.csv")
    assert "atlas" not in study.ingest("plain").attrs["bgsmtr"]["inputs"]
    first = study.ingest("own", atlas=write_annots(nibabel, tmp_path, names=names))
    assert "Only 2 of the 6 numbered parcels" in warned(first)
    (tmp_path / "moved").mkdir()
    again = study.ingest("own", atlas=write_annots(nibabel, tmp_path / "moved", names=names))
    assert again.attrs == first.attrs
    with pytest.raises(BgsmtrError, match="--force"):
        study.ingest("own", atlas="none")
    with pytest.raises(BgsmtrError, match=r"No measure names a region of lh\.thirds"):
        study.ingest("other", atlas=write_annots(nibabel, tmp_path))
    assert not (tmp_path / "other").exists()
    assert bgsmtr_dask.open_cohort(tmp_path / "own").sizes == study.ingest("plain").sizes
