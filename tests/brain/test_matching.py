"""Which region a measure's name means. None of this needs the extra."""

import re

import pytest

from bgsmtr_dask.readers.atlases.atlas import DESIKAN, GUESSED, Atlas, Region
from bgsmtr_dask.readers.atlases.matching import match_measures
from bgsmtr_dask.readers.pairing import pair_by_name
from tests.brain.pictures import CORTEX, THICKNESS, VOLUMES
from tests.cohort.test_schemes import SOURCES, names

pytestmark = pytest.mark.usefixtures("no_extra")


def matched(measures, atlas=GUESSED, pairs=None):
    found = match_measures(atlas, measures, pair_by_name(measures) if pairs is None else pairs).matches
    return {name: f"{atlas.regions[region]} {kind}".strip() for name, (region, kind) in found.items()}


@pytest.mark.parametrize(
    "case",
    names("""lh_cuneus_thickness = left cuneus thickness; rh_precuneus_area = right precuneus area
    rh.aparc.insula.volume = right insula volume; ctx-lh-lingual = left lingual
    CTX_RH_BANKSSTS_SUVR = right bankssts suvr
    Left-Thalamus-Proper = left Thalamus; Right.Accumbens.area = right Accumbens-area; Brain-Stem = Brain-Stem
    L_lateraloccipital_thickavg = left lateraloccipital thickness
    R_rostralmiddlefrontal_surfavg = right rostralmiddlefrontal area
    Lhippo = left Hippocampus; Rthal = right Thalamus; Lpal = left Pallidum; Raccumb = right Accumbens-area
    FS_L_Hippo_Vol = left Hippocampus volume; FS_R_AccumbensArea_Vol = right Accumbens-area volume
    FS_R_Parsorbitalis_Thck = right parsorbitalis thickness; FS_BrainStem_Vol = Brain-Stem volume
    smri_thick_cdk_pclh = left precuneus thickness; smri_area_cdk_precnrh = right precentral area
    smri_thick_cdk_ehinalrh = right entorhinal thickness; smri_vol_cdk_supllh = left superiorparietal volume
    smri_vol_scs_aar = right Accumbens-area volume; smri_vol_scs_hpuslh = left Hippocampus volume
    smri_vol_scs_bstem = Brain-Stem volume; mr_y_smri__thk__dsk__pcc__rh_mean = right pericalcarine thickness
    mr_y_smri__vol__aseg__pt__lh_sum = left Putamen volume; Volume of hippocampus (left) = left Hippocampus volume
    Mean thickness of parstriangularis (right hemisphere) | Instance 2 = right parstriangularis thickness instance 2
    volume_of_putamen_left_f25015_2_0 = left Putamen volume; 25020-2.0 = right Hippocampus first volume instance 2
    p26770_i2 = left parahippocampal thickness instance 2; f.26855.2.0 = right insula area instance 2
    p26889 = right insula thickness; p26592 = right Pallidum volume; ST29SV = left Hippocampus volume
    ST88SV = right Hippocampus volume; ST83TA = right entorhinal thickness; ST130CV = right insula volume
    ST102SA = right paracentral area; ST120SV = right Thalamus volume; ST12SV_UCSFFSX_11_02_15 = left Amygdala volume
    ST103TS = right parahippocampal thickness sd; lHip = left Hippocampus
    Amygdala right volume cm3 = right Amygdala volume
    LeftSuperiorTemporal = left superiortemporal; superior frontal thickness (R) = right superiorfrontal thickness
    lh_Whole_hippocampus = left Hippocampus; lingual_L = left lingual; Rlingual = right lingual
    Left_HippVol.adj = left Hippocampus volume adj; Right_PostCing = right posteriorcingulate"""),
)
def test_a_name_means_its_region_side_and_kind(case):
    name, meaning = case.split(" = ")
    assert matched([name]) == {name: meaning}


@pytest.mark.parametrize(
    "name",
    names("""wm-lh-insula; lh_G_cuneus_thickness; lh_S_precentral-inf-part_thickness; lh_G&S_paracentral_area
    lh_G_pariet_inf-Supramar_area; lh_Pole_temporal_thickness; lh_precentral_3_thickness; lh_entorhinal_exvivo_thickness
    lh_Hippocampal_tail; Left-Hippocampus-head; lh_hippocampal-fissure; lh_CA1; Left-Cerebellum-Cortex; Left-VentralDC
    Left-Lateral-Ventricle; LLatVent; Hippocampus; Entorhinal; lingual; left_hip; Amygdala_emotion_L; FS_L_Insula_WM_Vol
    Mean FA in cingulum hippocampus on FA skeleton (left); Volume of grey matter in Frontal Pole (left); ST10CV; ST37SV
    Volume of grey matter in Precentral Gyrus (right); mean_thickness_of_cuneus_left_hemisphere_f27176_2_0; ST29TA
    mr_y_smri__t1__wm__dsk__cn__lh_mean; lh_cuneus_thickness_DKT; Left anterior insula; smri_vol_scs_crbcxlh
    p25025"""),
)
def test_a_name_of_another_place_matches_nothing(name):
    assert matched([name]) == {}


@pytest.mark.parametrize("template", ["{Side}{Region}", "{s}{Region}", "{Region}{S}", "{s}h{Region}", "{region}{side}"])
def test_a_side_that_is_glued_to_a_name_is_no_kind_of_measure(template):
    wanted = {
        template.format(side=side, Side=side.title(), s=side[0], S=side[0].upper(), region=name, Region=name.title()): (
            f"{side} {name}"
        )
        for name in CORTEX
        for side in ("left", "right")
    }
    assert matched(list(wanted)) == wanted


def test_no_other_column_of_any_source_matches():
    assert [found for _, others in SOURCES.values() if (found := matched(others))] == []
    assert matched(SOURCES["Glasser"][0] + SOURCES["FreeSurfer"][0]) == {"Brain-Stem": "Brain-Stem"}


def test_the_white_matter_and_parts_of_regions_do_not_match_however_many_they_are():
    for template in ("wm-lh-{}", "lh_{}_1_thickness", "lh_{}_div2", "lh_{}_to_rh_insula", "{}_putamen_ratio_L",
                     "left_dorsal_{}", "lh_{}_wmvol", "{}_WMV_L"):  # fmt: skip
        assert matched([template.format(region) for region in CORTEX]) == {}


def test_an_unknown_kind_of_measure_must_be_of_several_regions():
    measures = [f"lh_{region}_myelin" for region in CORTEX[:3]]
    assert list(matched(measures).values()) == [f"left {region} myelin" for region in CORTEX[:3]]
    assert matched(measures[:2]) == {}


def test_atlases_that_share_names_with_desikan_killiany_are_drawn_only_on_request():
    dkt = [name for name in THICKNESS if not re.search("bankssts|pole", name)]
    aal = "Precentral Insula Cuneus Frontal_Sup Frontal_Mid Temporal_Inf Calcarine Occipital_Mid Putamen"
    aal = [f"{region}_{side}" for region in aal.split() for side in "LR"]
    assert list(matched(dkt + VOLUMES)) == VOLUMES
    assert "DKT" in match_measures(GUESSED, dkt, []).doubt
    assert list(matched(dkt, DESIKAN)) == dkt
    assert list(matched(aal)) == ["Putamen_L", "Putamen_R"]
    assert list(matched(THICKNESS + aal[:-2])) == THICKNESS
    assert not matched(aal[:8])


@pytest.mark.parametrize(
    ("parcels", "measured", "words"), [(40, 10, "Only 20 of the 80"), (10, 40, "lacks 60"), (10, 10, "")]
)
def test_parcels_of_another_resolution_call_for_caution(parcels, measured, words):
    def named(count):
        return [(f"{side[0].upper()}H_Vis_{number + 1}", side) for side in ("left", "right") for number in range(count)]

    atlas = Atlas("own", tuple(Region(name, side, "cortex") for name, side in named(parcels)))
    caution = match_measures(atlas, [name for name, _ in named(measured)], []).caution
    assert words in caution
    assert bool(words) == bool(caution)


def test_a_table_of_pairs_names_the_region_of_a_code_and_never_overrules_a_name():
    pairs = [("insula", "V1", "V2"), ("cuneus", "rh_lingual", "lh_lingual"), ("fusiform", "wm-lh-fusiform", "G_cuneus")]
    assert matched([name for pair in pairs for name in pair[1:]], pairs=pairs) == {
        **{"V1": "left insula", "V2": "right insula"},
        **{"rh_lingual": "right lingual", "lh_lingual": "left lingual"},
    }


def test_two_measures_of_one_kind_and_region_are_kept_apart():
    assert len(set(matched(["Left-Putamen", "Lput", "lh_putamen"]).values())) == 3


@pytest.mark.parametrize(
    ("regions", "template"),
    [
        ("{H}_V1_ROI {H}_V10_ROI {H}_LBelt_ROI {H}_RI_ROI {H}_4_ROI {H}_a9-46v_ROI {H}_46_ROI", "{h}_{}_area"),
        ("7Networks_{H}H_Vis_1 7Networks_{H}H_Vis_11 7Networks_{H}H_Vis_1_1", "{}"),
        ("G_cuneus G_and_S_paracentral S_central S_precentral-inf-part G_precentral", "{h}_{}_thickness"),
        ("Hipp Hippocampus Whole_hippocampus", "{}_{H}"),
    ],
)
def test_the_names_of_a_users_atlas_match_whole(regions, template):
    sides = {"left": {"h": "lh", "H": "L"}, "right": {"h": "rh", "H": "R"}}
    own = [Region(name.format(**marks), side, "cortex") for side, marks in sides.items() for name in regions.split()]
    measures = [template.format(region.name.replace("_and_", "&"), **sides[region.side]) for region in own]
    found = match_measures(Atlas("own", tuple(own)), [*measures, "lh_cuneus_thickness"], []).matches
    assert {name: match.region for name, match in found.items()} == {name: row for row, name in enumerate(measures)}


@pytest.mark.parametrize(
    ("file", "count"),
    [("abide/lh.aparc_table_thickness.tsv", 34), ("abide/aseg_table.tsv", 15), ("enigma/metr1_SubVol.csv", 14),
     ("enigma/metr2_CortThick.csv", 68), ("ixi/IXI_aparc_thickness.csv", 68)],
)  # fmt: skip
def test_public_tables_match_once_in_each_region(shared, file, count):
    found = matched(re.split("[\t,]", (shared / "data" / file).read_text().partition("\n")[0]))
    assert len(found) == len(set(found.values())) == count
