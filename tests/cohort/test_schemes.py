"""Columns as the common pipelines and studies name them: which are measures, and which are pairs."""

import numpy as np
import pytest

from bgsmtr_dask import BgsmtrError
from bgsmtr_dask.readers.pairing import Pair, pair_by_name
from tests.cohort.study import Study, details, measures_for, planned_measures, said, warned


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    return Study.of(tmp_path_factory.mktemp("schemes"), [f"S{row}" for row in range(40)])


def names(text):
    return [name.strip() for name in text.replace("\n", ";").split(";") if name.strip()]


def both(template, regions, sides=("lh", "rh")):
    return [template.format(side, region) for region in regions.split() for side in sides]


# For each source: its regional measures, and its other columns.
SOURCES = {
    "FreeSurfer": (
        both("{}_{}_thickness", "G&S_frontomargin G_oc-temp_med-Parahip Lat_Fis-post S_central Pole_occipital")
        + both("{}-{}", "Cerebellum-Cortex Cerebellum-White-Matter VentralDC L-Sg Pc MDm Pt", ("Left", "Right"))
        + names("""3rd-Ventricle; Brain-Stem; CSF; CC_Mid_Anterior; WM-hypointensities; Optic-Chiasm; Medulla; SCP
            wm-lh-bankssts; Whole_brainstem; Left-UnsegmentedWhiteMatter; lhCortexVol; rhCortexVol"""),
        names("""lh_WhiteSurfArea_area; rh_WhiteSurfArea_area; lhCerebralWhiteMatterVol
            BrainSegVol; BrainSegVolNotVentSurf; BrainSegVol-to-eTIV; SupraTentorialVolNotVent; SubCortGrayVol; eTIV
            TotalGrayVol; MaskVol; VentricleChoroidVol; EstimatedTotalIntraCranialVol; sTIV; lhSurfaceHoles
            rhSurfaceHoles; lh_euler; rh_euler; EulerNumber; avg_en
            n_holes_L; n_holes_R; eTIV.1; BrainSegVolNotVent_y; fs7_ICV; ageatscan
            age; sex; sitenum; group; session"""),
    ),
    "ENIGMA": (
        both("{1}-{0}", "ACR IC CR RLIC SS PTR", "LR") + both("{}{}", "LatVent thal put", "LR") + ["BCC", "CC", "FX"],
        names("Age; Sex; Dx; SDx; AO; DURILL; Handedness; ICV; AverageFA; LThickness; RThickness; LSurfArea; Site"),
    ),
    "HCP": (
        both("FS_{}_{}", "Hippo_Vol Cerebellum_WM_Vol Insula_Thck", "LR")
        + names("FS_BrainStem_Vol; FS_CC_Central_Vol"),
        names("""Age_in_Yrs; Gender; FS_InterCranial_Vol; FS_BrainSeg_Vol_No_Vent_Surf; FS_LCort_GM_Vol
            FS_RCort_GM_Vol; FS_TotCort_GM_Vol; FS_L_WM_Vol; FS_R_WM_Vol; FS_Tot_WM_Vol; FS_Mask_Vol; Height; BMI
            FS_MaskVol_eTIV_Ratio; FS_LH_Defect_Holes; FS_RH_Defect_Holes; FS_Total_Defect_Holes"""),
    ),
    "Glasser": (both("{}_{}_ROI_area", "V1 RI LO1 OFC MI Ig PI H FEF A1 TA2 s32 SFL STV Pir", "LR"), ["scanner_id"]),
    "UK Biobank": (
        both("Volume of {1} ({0} hemisphere) | Instance 2", "Caudate Cerebellum-Cortex", ("left", "right"))
        + names("""Volume of Brain-Stem (whole brain) | Instance 2; Volume of grey matter in Vermis VI Cerebellum
            Mean FA in genu of corpus callosum on FA skeleton; 25019-2.0; p25020_i2; f.25025.2.0
            Total volume of white matter hyperintensities (from T1 and T2_FLAIR images)"""),
        names("""Age when attended assessment centre | Instance 2; UK Biobank assessment centre | Instance 2; 31-0.0
            Volumetric scaling from T1 head image to standard space; Volume of brain, grey+white matter | Instance 2
            Volume of grey matter (normalised for head size); Scanner lateral (X) brain position; p21003_i2
            Volume of EstimatedTotalIntraCranial (whole brain); Area of TotalSurface (left hemisphere); f.25000.2.0
            Number of HolesBeforeFixing (left hemisphere); Mean rfMRI head motion; Inverted signal-to-noise ratio in T1
            Volume of Cortex (right hemisphere); Genetic principal components | Array 1; 25010-2.0"""),
    ),
    "ABCD": (
        both("smri_vol_scs_{1}{0}", "tp hpus crbcx")
        + names("smri_vol_scs_aal; smri_vol_scs_aar; smri_vol_scs_bstem; mr_y_smri__thk__dsk__cn__lh_mean"),
        names("""interview_age; site_id_l; rel_family_id; imgincl_t1w_include; smri_vol_scs_intracranialv
            smri_vol_scs_wholeb; smri_area_cdk_totallh; smri_area_cdk_total; mr_y_smri__thk__dsk__lh_mean; visit
            mri_info_deviceserialnumber; dmri_dtifa_fiberat_allfibers; dmri_meanmotion; collection_id; demo_prnt_ed"""),
    ),
    "ADNI": (
        names("ST29SV; ST88SV; ST24TA; Hippocampus; Ventricles; Entorhinal; MidTemp_volume"),
        names("""RID; IMAGEUID; LONISID; LONIUID; VERSION; FLDSTRENG; OVERALLQC; LHIPQC; RHIPQC; ST10CV; ST154SV; AGE
            PTEDUCAT; APOE4; MMSE; CDRSB; ADAS13; WholeBrain; ICV_bl; Years_bl; Month; SITE"""),
    ),
    "CAT12, AAL and others": (
        both("{}{}", "Hip Amy AntIns CbeWM", "lr")
        + both("{1}_{0}", "Frontal_Sup Rectus SUB_thickness OF_thickness SNR CST_mean_FD Amygdala_emotion", "LR")
        + names("""Vermis_1_2; brain_age; Brainstem_age_adjusted; Pons_visit2; Pons_ICV_ratio; T1_black_holes_vol
             Thickness (precentral)"""),
        names("TIV; GM; WM; IQR; GM_volume_ml; Total intracranial; SNR; Scale factor; ImageID; mean_fd; PC1"),
    ),
    "Words with two meanings": (
        both("{}_{}", "pgs prs Id", "lr")
        + names("""LC_CNR_roi; substantia_nigra_CNR; mean_FD_fornix; tectal_plate_vol; brain_age_gap"""),
        names("""fs_age; smri_visitid; fmri_site; Age at brain MRI; AD_status; PRS_AD; left_handed; right_handed
            Hand grip strength (left); Hand grip strength (right); con_snr_lh; con_snr_rh; topo_lh; topo_rh; icvs_csf
            TotalCSF; slice_thickness; n_volumes; Geschlecht; scan_time
            Left_hemisphere_volume; Right_hemisphere_volume"""),
    ),
}


@pytest.mark.parametrize("source", SOURCES)
def test_the_default_takes_every_regional_measure_and_nothing_else(study, source):
    regional, others = SOURCES[source]
    frame = measures_for(study.ids, np.random.default_rng(0).permutation(regional + others).tolist())
    plan = study.plan(phenotypes=frame)
    assert sorted(plan.measures.names()) == sorted(regional)
    listed = {name for key, found in details(plan)["measures"].items() if key != "unpaired" for name in found}
    assert listed >= set(others)
    assert "show nothing of the brain" not in warned(plan)
    assert sorted(study.plan(phenotypes=frame, measures=tuple(others)).measures.names()) == sorted(others)


def test_traits_and_totals_are_measures_where_there_are_no_regions(study):
    traits = ["BMI", "height", "IQ", "weight_age_adjusted", "TotProtein"]
    assert study.plan(phenotypes=measures_for(study.ids, [*traits, "age", "sex"])).measures.names() == traits
    assert study.plan(phenotypes=measures_for(study.ids, ["age", "ICV", "GM"])).measures.names() == ["ICV", "GM"]
    with pytest.raises(BgsmtrError, match=r"--measures\. Left out: age \(demographics"):
        study.plan(phenotypes=measures_for(study.ids, ["age"]))


@pytest.mark.parametrize(
    "columns",
    [
        "height weight BMI IQ age_at_menarche reaction_time total cortisol",
        "height weight BMI IQ sleep_duration seed_quality flowering_time LDL RDL",
        "PC1 PC2 PC3",
        "lh_thickness rh_thickness lh_volume rh_volume",
        "lh_a rh_a arterial_transit_time executive_control slow_wave shape_PC1 TP53 BID",
    ],
)
def test_a_word_in_passing_costs_no_measure(study, columns):
    assert sorted(study.plan(phenotypes=measures_for(study.ids, columns.split())).measures.names()) == sorted(
        columns.split()
    )


def test_other_ids_are_no_measures_and_row_numbers_are_no_ids(tmp_path):
    study = Study.of(tmp_path, [str(row + 1) for row in range(24)])
    pasted = study.measures.assign(**{"rh.aparc.area": study.ids, "MRN": range(700, 724)})
    plan = study.plan(phenotypes=pasted)
    assert (plan.measures.unpaired(), warned(plan)) == ([], "")
    numbered = study.measures.rename_axis(None).assign(scan=[f"P{row}" for row in range(24, 0, -1)])
    assert "as row numbers, which may be by chance" in warned(study.plan(phenotypes=numbered))
    study = Study.of(tmp_path, [f"F{row}_{row + 1}" for row in range(24)])
    with pytest.raises(BgsmtrError, match="only its row numbers match"):
        study.plan(phenotypes=numbered)


def test_a_stranger_among_codes_draws_a_warning(study):
    plan = study.plan(phenotypes=measures_for(study.ids, ["ST29SV", "ST88SV", "glucose"]))
    assert warned(plan).startswith("glucose were taken as measures")


def test_what_is_kept_or_left_out_in_doubt_draws_a_warning(study):
    plan = study.plan(phenotypes=study.measures.assign(glucose=range(40), lh_c=[f"2.{row} mm" for row in range(40)]))
    assert plan.measures.unpaired() == ["glucose"]
    assert "glucose were taken as measures" in warned(plan)
    assert "lh_c was left out as text" in warned(plan)
    assert not warned(study.plan(phenotypes=study.measures.assign(LHIPQC="Pass", RHIPQC="Fail")))


def test_a_measure_that_repeats_another_draws_a_warning(study):
    columns = [f"Putamen {side} volume {unit}" for side in ("left", "right", "total") for unit in ("cm3", "%")]
    plan = study.plan(phenotypes=measures_for(study.ids, columns))
    assert plan.measures.names() == columns[::2]
    assert "as percentages" in warned(plan)
    assert list(details(plan)["measures"]["repeats_another"]) == ["Putamen total volume cm3"]
    frame = study.measures.assign(vol=lambda f: (f.lh_a * 1000).round(), cortical_sum=lambda f: f.lh_b + f.rh_b)
    found = details(study.plan(phenotypes=frame))["measures"]["repeats_another"]
    assert found == {"vol": "as lh_a", "cortical_sum": "a sum of others"}


@pytest.mark.parametrize(
    "pair",
    [
        Pair("V1_ROI_thickness", "lh_L_V1_ROI_thickness", "rh_R_V1_ROI_thickness"),
        Pair("L-Sg", "lh.Left-L-Sg", "rh.Right-L-Sg"),
        Pair("Hip", "lh_lHip", "rh_rHip"),
        Pair("volume_of_putamen_2_0", "volume_of_putamen_left_f25015_2_0", "volume_of_putamen_right_f25016_2_0"),
        Pair("Volume of putamen", "25015: Volume of putamen (left)", "25016: Volume of putamen (right)"),
        Pair("SV_Hippocampus", "ST29SV_LeftHippocampus", "ST88SV_RightHippocampus"),
        Pair("Precentral", "Precentral_L_2001", "Precentral_R_2002"),
        Pair("7Networks_3_area", "lh_7Networks_3_area", "rh_7Networks_3_area"),
        Pair("smri_vol_scs_aa", "smri_vol_scs_aal", "smri_vol_scs_aar"),
    ],
    ids=lambda pair: pair.left,
)
def test_names_pair_across_several_marks_and_field_numbers(pair):
    assert pair_by_name([pair.right, "other", pair.left]) == [pair]


def test_short_label_numbers_may_differ_if_a_whole_atlas_has_them():
    columns = [
        f"{2 * i + j + 1}_{region}_{side}"
        for i, region in enumerate(["Ins", "Put", "Cau"])
        for j, side in enumerate("LR")
    ]
    assert [pair[1:] for pair in pair_by_name(columns)] == list(zip(columns[::2], columns[1::2], strict=True))


@pytest.mark.parametrize(
    "columns",
    ["L_area_44 R_area_45", "lh_CA1 rh_CA3", "lh_roi_1001 rh_roi_2005", "lh_R_V1 rh_L_V1", "Left_1 Right_2",
     "Put_L_25015 Put_R_25016 Put_R_26593"],
)  # fmt: skip
def test_names_of_different_places_do_not_pair(columns):
    assert pair_by_name(columns.split()) == []


@pytest.mark.parametrize(
    ("template", "file"),
    [
        ("7Networks_{H}_Vis_{n}", "m"),
        ("{h}_17Networks_{H}_DefaultA_pCunPCC_{n}_thickness", "m"),
        ("{H}_SalVentAttn_FrOperIns_{n}", "m"),
        ("{s}SomMotA_{n}", "m"),
        ("{H}_Vis{n}", "m"),
        ("Default_PFC_{n}_{h}", "m"),
        ("{s}_CinguloOperc_{n}", "m"),
        ("{h}_parcel_{n}", "Schaefer400"),
    ],
)
def test_parcels_that_are_numbered_within_a_hemisphere_pair_only_by_a_table(study, template, file):
    columns = [template.format(h=h, H=h.upper(), s=h[0], n=n) for h in ("lh", "rh") for n in (1, 2)]
    path = study.file(f"{file}_parcels.csv", measures_for(study.ids, columns))
    plan = study.plan(phenotypes=path)
    assert (plan.measures.pairs, plan.measures.names()) == ([], columns)
    assert "--pairs" in warned(plan)
    plan = study.plan(phenotypes=path, pairs=study.file("p", f"region,left,right\nx,{columns[0]},{columns[3]}"))
    assert (plan.measures.pairs, warned(plan)) == ([("x", columns[0], columns[3])], "")


def test_an_unknown_atlas_shows_its_own_numbering_by_uneven_counts(study):
    def pairs(*counts):
        regions = zip(both("{}_{}", "precentral cuneus insula"), counts, strict=True)
        columns = [f"{region}_{part + 1}_area" for region, count in regions for part in range(count)]
        return len(study.plan(phenotypes=measures_for(study.ids, [*columns, "Lput", "Rput"])).measures.pairs)

    assert (pairs(3, 3, 2, 2, 2, 2), pairs(3, 2, 2, 2, 2, 2), pairs(4, 3, 1, 2, 2, 2)) == (8, 7, 1)


@pytest.mark.parametrize("paths", [("amygNuc.lh.v22", "amygNuc.rh.v22"), ("Left/v.csv", "Right/v.csv"), ("aL", "aR")])
def test_files_with_one_header_take_their_side_from_their_names(study, paths):
    sides = [measures_for(study.ids, ["CA1", "HATA"], seed).assign(eTIV=range(1000, 1040)) for seed in (1, 2)]
    for path in paths:
        (study.folder / path).parent.mkdir(exist_ok=True)
    files = [study.file(path, frame) for path, frame in zip(paths, sides, strict=True)][::-1]
    plan = study.plan(phenotypes=files)
    assert plan.measures.pairs == [("CA1", "lh_CA1", "rh_CA1"), ("HATA", "lh_HATA", "rh_HATA")]
    assert planned_measures(plan)[["lh_CA1", "rh_CA1"]].T.to_numpy().tolist() == [side.CA1.tolist() for side in sides]
    assert "from the files' names" in said(plan)
    assert study.plan(phenotypes=files, measures=("CA*", "eTIV")).measures.names() == ["lh_CA1", "rh_CA1", "eTIV"]
    with pytest.raises(BgsmtrError, match="put lh and rh in the files' names"):
        study.plan(phenotypes=[study.file(name, frame) for name, frame in zip("ab", sides, strict=True)])
