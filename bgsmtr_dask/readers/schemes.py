"""What is known of how imaging studies name their columns and code their values. It is data: others apply it.

Unless a comment says otherwise, a pattern is matched against `spelled(name)`, in which words are in lower case and
one space apart: `lhSurfaceHoles` is "lh surface holes".
"""

import re
import unicodedata
from functools import lru_cache
from typing import NamedTuple


def _any_of(*groups: str) -> str:
    """A pattern for any of the alternatives, which are separated by commas."""
    return "(?:" + "|".join(item.strip() for group in groups for item in re.split(r", ", group)) + ")"


# Columns that identify rows, as they are written, in any letter case.
ID_NAME = (
    r"#?(iid|id_2|(.*[ _.]|f)?eid|rid|ptid|p?guid|subjectkey|(.*[ _.-])?id|"
    r"(image|scan|loni|series|exam|record)[ _.-]?[su]?id|"
    r"(src_)?(sub|subj|subjects?|participants?|samples?|individual|patient|person)[ _.-]?(id|no|nr|num|number|code)?)"
)
# Other names of IDs. Genes and traits have some of them too, so the cells must be whole numbers.
OTHER_ID = re.compile(
    _any_of(
        r"([bps]|fs|mri?|pat|subj?|study|visit|smri visit)? ?u?id ?(\d|no|nr|num|number|base)?, id \w+, .* u?id",
        r"(pat|study|record|series|scan|case|row|serial) ?(no|nr|num|number), mrn, barcode, accession( number)?",
        r"(subject|participant) \d, rid ?\d",
    )
)
FAMILY_NAME = r"#?(fid|id_1|family[ _.]?id)"
COUNTER_NAME = r"|x|index|row|unnamed: \d+|\.\.\.\d+"

# Codes for a missing value. The usual ones are looked for in any column.
USUAL_CODES = (-9, -999, -9999)
SMALL_NEGATIVE_CODES = tuple(range(-10, 0))
LARGE_NEGATIVE_CODES = (-77, -88, -99, -121, -313, -777, -818, -888, -999, -9999)
# What may truly be negative, however few such values a column has.
SIGNED = re.compile(
    r"\b"
    + _any_of(
        r"hand(ed|edness)?, ehi, laterality, asym(metry)?, temp(erature)?, change, diff(erence)?, delta, gap, offset",
        r"days? (from|to|since|before|after), z ?(score)?, centred, centered, resid\w*, position, latitude, longitude",
    )
    + r"\b"
)
HIGH_CODES = (9, 77, 88, 99, 555, 666, 777, 888, 997, 998, 999, 7777, 8888, 9998, 9999, 99999)
NO_ANSWER = re.compile(
    _any_of(
        "unknown, unk, missing, refused?( to answer)?, declined?( to answer)?, prefer not to (answer|say)",
        "do not know, don t know, not (known|available|recorded|reported|applicable)",
    )
)

# Marks of a side as they are written, the surest first. Those that stand alone come before those glued to a word.
SIDE_MARKS = [
    re.compile(pattern)
    for pattern in (
        r"(?i)\((left|right)(?: hemisphere)?\)",
        r"(?i)(?<![a-z])(left|right)(?![a-z])",
        r"(?i)(?<![a-z])(lh|rh)(?![a-z])",
        r"(?i)(?<![a-z0-9])(l|r)(?![a-z0-9])",
        r"(?i)(left|right)",
        r"(?<![A-Za-z])(lh|rh)(?=[A-Z])",
        r"(?i)(lh|rh)$",
        r"(?i)^(lh|rh)(?=co|ce|surf)",  # FreeSurfer's lhCortexVol in one case; Lhippo has no such mark
        r"(?i)^(l|r)",
        r"(?<![A-Za-z])(L|R)(?=[A-Z])",
        r"(?<=[a-z0-9])(L|R)$",
        r"(?i)(?<=_scs_aa)(l|r)$",  # ABCD's accumbens
    )
]
# Those that are sure enough to be looked for several times in one name.
CLEAR_SIDE = re.compile(
    r"(?i:(?<![a-z])(?:left|right|lh|rh)(?![a-z])|(?<![a-z0-9])[lr](?![a-z0-9]))|"
    r"(?<![A-Za-z])(?:[Ll]eft|[Rr]ight|lh|rh|[LRlr])(?=[A-Z][a-z])"
)
# Numbers in which the names of a pair may differ, each with the fewest pairs that make it credible: a field of UK
# Biobank or ADNI, or a label of FreeSurfer or AAL; and a short label in front or behind.
FIELD_NUMBERS = [
    (re.compile(r"(?i)(?<![a-z0-9])(?:[fpxn]?\d{4,6}(?!\d)|st\d{1,3}(?=[a-z]{2}))"), 1),
    (re.compile(r"(?i)^(?:x|roi|label)?[ _.-]?\d{1,3}(?![a-z0-9])"), 3),
    (re.compile(r"(?<=[ _.(-])\d{1,3}(?=\)?$)"), 3),
]
# Words that name no place, so that only a number could tell two such regions apart.
PLACELESS = re.compile(
    _any_of(
        r"\d+, roi, region, parcel, label, cluster, component, vertex, node, network, hemisphere, ba, ctx",
        "area, vol(ume)?, thick(ness|avg)?, mean",
    )
)
# Atlases that number each hemisphere's parcels on their own, so that one number does not mean one place. They show
# by their name, or by a network's name with a number after it.
_NETWORK = _any_of(
    "vis( ?(cent|peri))?, visual, som ?mot, dors(al)? ?attn, (sal ?)?vent(ral)? ?attn, sal ?ven ?attn, limbic",
    "cont, default, temp ?par, aud(itory)?, language, salience, s ?m ?(hand|mouth), fronto ?parietal",
    "cingulo ?(operc|parietal), retrosplenial ?temporal, medial ?parietal, parieto ?occip, none",
)
PART_NUMBER = re.compile(r"[ _.-](?:part|div)?(\d{1,3})(?=[ _.-]\D*$|$)")  # as written: precentral_3_thickness
ASYMMETRIC_ATLAS = re.compile(r"schaefer|gordon|craddock|\bshen ?\d")
ASYMMETRIC_PARCEL = re.compile(
    rf"\b(?:[lr]h?|left|right) ?{_NETWORK}(?: ?[abc])?(?:(?: [a-z]\w*){{0,6}}(?<!instance)(?<!area) )?\d+\b|"
    rf"^{_NETWORK}(?: ?[abc])?(?:(?: [a-z]+){{0,4}}(?<!area) )?\d+ (?:[lr]h?|left|right)\b|"
    r"\b\d+ ?networks (?:lh|rh) [a-z].* \d+\b"
)

# Fields of UK Biobank that are no regional measure, in any of its spellings: 21003-2.0, f.21003.2.0, p21003_i2.
_FIELD = re.compile(
    r"(?i)(?:participant\.)?[fpxn]?[._]?(\d+)(?:[-._]\d+[._]\d+|_i\d(?:_a\d+)?|_a\d+)|.*\.p(\d+)|[fp](\d{5}|31|34)"
)
_FIELDS = {
    **{31: "sex", 22001: "sex", 34: "year of birth", 21003: "age", 21022: "age", 53: "date", 54: "centre"},
    **{22000: "batch", 22009: "pc1", 21000: "ethnicity", 50: "height", 21001: "bmi", 21002: "weight"},
    **dict.fromkeys((25000, *range(25731, 25737), *range(25738, 25745), 25746, *range(25756, 25760)), "quality"),
    **dict.fromkeys((25001, 25002, *range(25005, 25011), 26514, 26521), "whole brain"),
    **dict.fromkeys((26721, 26755, 26822, 26856), "total"),
}


@lru_cache(maxsize=1 << 14)
def spelled(name: str) -> str:
    """A name as words. A field that is known by its number gets its meaning."""
    if (field := _FIELD.fullmatch(name)) and (meaning := _FIELDS.get(int((field[1] or field[2] or field[3])[:9]))):
        return meaning
    apart = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])", " ", unicodedata.normalize("NFKC", name[:200]))
    return " ".join(re.findall(r"[^\W_]+|%", apart.casefold()))


# Parts of words, and then whole words, that show a measure of the brain.
ANATOMY = re.compile(
    _any_of(
        "brain, cereb, cort, gyr, sulc, lobe, lobul, ventric, callos, chiasm, vermis, fornix, commissur, pedunc",
        "hippo, amyg, thal, caud, putam, pallid, accumb, striat, insula, cingul, front, pariet, occip, cune, subic",
        "temporal, medulla, pineal, pituit, hypoint, hyperint, lesion, matter, choroid, vessel, tract, fascic",
        "entorh, fusiform, lingual, (pre|post|para)central, calcar, bankssts, supramarg, opercul, triangularis",
        "nigra, coerule, tectal",
        "capsul, forceps, tapet, splen, septum, nucle, network, thick, thck, volume, curv, smri, dmri, fmri, mrisdp",
    )
    + r"|\b"
    + _any_of(
        "vol, area, fa, md, rd, ad, icvf, isovf, suvr?, cbf, csf, wmh, wm, gm, pons, genu, fs, ctx, roi, idp",
        r"cc, [bgs]cc, fx, mcp, pct, scp, ca[1-4], st\d+ ?[a-z]{2}, [fpxn]?2[5-7]\d{3}, left, right, lh, rh",
    )
    + r"\b"
)
# What only a table of the brain has. One such name shows that; `cortisol` or `cell_volume` does not.
SURE_ANATOMY = re.compile(
    _any_of(
        "brain, cereb, cortex, gyr[iu], sulc, callos, vermis, fornix, hippoc, amyg, thalam, caudate, putam, pallid",
        "accumb, striat, insula, cingul, pariet, occip, cuneus, subicul, entorh, gr[ae]y (matter|vol), white matter",
        r"[sdf]mri, \b[lr]h \w, \w [lr]h\b, \bst\d+ ?[cst][av]\b, \b[fpxn]?2[5-7]\d{3}\b",
    )
)
# Words that say where a column comes from, and not what it holds: fs_age, age_at_brain_scan.
SOURCE = re.compile(r"\b(?:fs|[sdf]mri|brain (?:scan|mri))\b")
# A name of only these words says what was measured, and not where.
METRIC = re.compile(
    r"(?:\b"
    + _any_of(
        "[lr]h?, left, right, mean, avg, vol(ume)?, area, thick(ness)?, curv(ature)?, l ?gi, gyrification, fa, [amr]d"
    )
    + r"\b ?)+"
)
# A hemisphere's mean thickness or whole area, matched against a pair's region with no spaces.
SURFACE_TOTAL = re.compile(
    r"(mean)?thickness(thickness)?|(white)?surfarea(area)?|smri.*(mean|total)|.*(totalsurface|globalmean).*"
)

# A total's name holds only these words, and one of the first kind. They are matched with no spaces between them.
_WHOLE = _any_of(
    "brain(seg)?, cerebrum, cerebral, (sub)?cort(ex|ical)?, gr[ae]y, white, [gw]mv?, tot(al)?, global, mask, pial",
    "thick(ness|avg)?(of)?, area(of)?, [es]?tiv, [es]?icv, tbv, int(ra|er)cranial(cavity(ic)?)?, supratentorial",
    "ventriclechoroid, totalcsf, hemispherevol(ume)?, head(size|circumference), (average|mean|avg)(fa|md|rd|ad)",
    "numvert",
)
_FILLER = _any_of(
    "lh?, rh?, left, right, hemi(sphere)?, vol(umes?)?(of)?, ratio(of)?, to, mean, av(g|erage), surf(ace)?, whole",
    "matter, tissue, estimated, segmentationbased, not?vent, peripheral, and, asymmetry, adj, %, [cm]m[23]?, curv",
    r"normali[sz]ed(forheadsize)?, (instance|bl|baseline)\d?, f\d{7}",
)
# FreeSurfer's lhCortexVol stays: among the volumes of structures, it is that of the cortex.
TOTAL = re.compile(
    r"(?![lr]hcortexvol$)"
    rf"(?:fs|aseg|aparc|2[5-7]\d{{3}})?{_FILLER}*{_WHOLE}(?:{_FILLER}|{_WHOLE})*(?:ml)?|.*(?:totalsurface|globalmean).*|"
    r"smri.*(?:mean|total)(?:lh|rh)?|smrivolscs(?:intracranialv|wholeb|suprateialv|"
    r"subcorticalgv|cbwmatter[lr]h)|"
    r"mrysmri(?:thk|area|vol|sulc)(?:dsk|dst|fzy|aseg)(?:lh|rh|icv|whb)?(?:mean|sum)|"
    r"dmri.*allf(?:ib|ibers|cc)?(?:[lr]h)?|brainsegvol.*|st10cv|st1(?:4[7-9]|5[0-5])sv"
)
# Among any other words, unless those name a part of the brain.
HEAD_SIZE = re.compile(r"\b(?:[es]?tiv|[es]?icv|int(?:ra|er) ?cranial)\b")

# The vague ones are also parts of measures' names: tectal_plate, transit_time, slow_wave.
_SURE_PLACE = _any_of(
    "site, scanner, batch, cohort, dataset, manufacturer, vendor, (device ?)?serial, hospital, clinic"
)
_VAGUE_PLACE = _any_of("cent(er|re), plate, study, location, chip")
_PLACE = f"(?:{_SURE_PLACE}|{_VAGUE_PLACE})"
_NUMBERED = r"(?: ?(?:id|code|no|num|number|name|label|l|\d+))*"
_SURE_VISIT = _any_of("visit, vis ?code, session, time ?point, follow ?up")
_VAGUE_VISIT = _any_of(r"ses, event, tp(?!\d\d), wave, phase, run, instance, month, time")
_VISIT = f"(?:{_SURE_VISIT}|{_VAGUE_VISIT})"
_OF_SCAN = _any_of("scan(ning)?, mri?, imaging, study, acq(uisition)?, assessment, exam, data, collection")


class Kind(NamedTuple):
    """Columns that are no brain measure. Among brain measures, any part of a name may match the `pattern`."""

    key: str
    what: str
    pattern: str
    even_if_anatomical: bool = False
    even_if_paired: bool = False
    only_among_brain_measures: bool = False  # elsewhere they may be the traits under study
    unless: str = "(?!)"


NOT_MEASURES = (
    Kind(
        "quality",
        "counts or scores of image quality",
        _any_of(
            r"(?<!black )(?!black)\w*holes, \w*euler\w*, (avg|mean|[lr]h) en, \w*qc\d*, quality",
            r"(brain|table) position, (scale|scaling) factor, v ?scaling, volumetric scaling, n? ?defects?, imgincl",
            "(con|wm|gm) snr, [sc]nr t[12]w?, ^topo [lr]h$, ^[lr]h (cnr|outliers?|rating)$",
        ),
        even_if_anatomical=True,
        even_if_paired=True,
    ),
    # With a side, SNR may be the substantia nigra, and FD a fractal dimension.
    Kind(
        "quality",
        "counts or scores of image quality",
        _any_of(
            "t?snr, cnr, cjv, efc, fber, fwhm, qi ?[12], dvars, fd (mean|num|perc), (mean|num|perc) ?fd, framewise, qa",
            "(mean|head|max) ?motion, ^motion, ^rating, ^iqr, discrepancy, (signal|contrast) to noise, outliers?",
            "^icvs, ^rpve, ^tpm overlap, ^summary (bg|csf|gm|wm), ^inu, wm2max, rot tal, ^cc size$, qoala, average iqr",
            "rms motion, rel ?rms, ^(n|num) vol(ume)?s$, slice thickness, voxel size, flip angle, ^(head )?coil$",
        ),
        even_if_anatomical=True,
        unless=r"\b(?:lc|sn)\b|coerule|nigra|neuromelanin|fornix|fascic|callos",
    ),
    Kind(
        "demographic",
        "demographics or facts about the scan",
        _any_of(
            r"(interview |scan |pt)?age\d?( ?(at|in) ?(scan|mri|visit|years|yrs|months)| years?| sq)?",
            "age at (baseline|recruitment|assessment|exam|interview|imaging)",
            "(pt)?(sex|gender), (is )?(fe)?male, age ?(yrs|months|sq), alter, geschlecht, edad, sex[eo], leeftijd",
            f"{_SURE_PLACE}{_NUMBERED}, {_SURE_VISIT}{_NUMBERED}, (exam|run|scan|acq)?date, stamp, version",
            f"^({_OF_SCAN} )?({_VAGUE_PLACE}|{_VAGUE_VISIT}){_NUMBERED}$, (echo|repetition|inversion) time",
            "assessment cent(er|re), field ?strength",
            "fldstreng, tesla, protocol, colprot, birth, [dy]ob, race, ethnic(ity)?, ptethcat, ptraccat, zygosity",
            r"(^|ancestry |genetic |geno |gen )pc ?\d+, principal components?, (rel )?fam(ily)? ?id, uid",
        ),
    ),
    Kind(
        "other_trait",
        "traits that are not of the brain",
        _any_of(
            r"s?dx\w*, diag(nosis)?, status, patient, hand, (pt)?edu\w*, income, ses",
            r"group$, ^group, ^(is )?(case|control|case control)$",
            r"apo ?e\d?, mmse, moca, cdr\w*, adas\w*, faq, ravlt, [fvp]?s?iq, height, weight, bmi, smok\w*, medic\w*",
            "ao, durill, onset, duration, years, demo",
        ),
        only_among_brain_measures=True,
    ),
    # These come with a side, or with AD for a disease.
    Kind(
        "other_trait",
        "traits that are not of the brain",
        _any_of("handed(ness)?, grip strength, ^(dx|prs|pgs) [am]d, ^[am]d (dx|prs|pgs|diagnosis|status)"),
        even_if_anatomical=True,
        even_if_paired=True,
        only_among_brain_measures=True,
    ),
)

# Words by which one measure comes twice: its units, a scaling, or both sides together.
UNIT_WORDS = frozenset(["cm3", "mm3", "mm2", "mm", "ml", "abs"])
PERCENT_WORDS = frozenset(["%", "pct", "perc", "percent", "percentage"])
DENOMINATOR_WORDS = frozenset(["of", "icv", "tiv", "e"])
RESCALED_WORDS = frozenset(["norm", "normalised", "normalized", "adj", "adjusted", "corrected", "resid", "raw"])
BOTH_SIDES_WORDS = frozenset(["total", "sum", "mean", "avg", "average", "bilateral", "both", "asymmetry", "asym"])
THICKNESS = re.compile(r"thick|thck|\bthk\b|\bst\d+ ?ta\b")

# Covariates whose whole numbers are codes with no order, unless the name also says that they are amounts.
CATEGORY = re.compile(
    rf"\b{_PLACE}(?: type| model| (?:of|at) \w+| instance| bl| baseline| ?(?:id|code|no|num|number|name|label|l|\d))*$|"
    r"\b(?:race|ethnic(?:ity)?|array type|apo ?e genotype)\b"
)
# Those whose numbers are codes even if they are not whole.
PLAIN_CATEGORY = re.compile(r"(?:site|scanner|cent(?:er|re)|batch)(?: ?(?:id|code|no))?|apo ?e(?: genotype)?")
AMOUNT = re.compile(
    r"\b"
    + _any_of(
        r"age, date, years?, yrs, months?, days?, time, (pt)?edu\w*, count, number of, n, score, size, density, dose",
        r"distance, position, mean, weight, height, apo ?e ?e?[24], e4, alleles?, iq, mmse",
    )
    + r"\b"
)
FAMILY = re.compile(r"\b(?:fam(?:ily)?|mother|father|twin|pair|birth|household) ?id\b")
VISIT = re.compile(rf"\b(?:{_VISIT}{_NUMBERED}|(?:exam|scan|acq)?date)\b")
VISIT_LABEL = re.compile(
    r"(?:baseline|bl|screening|sc|pre|post|m\d\d|(?:ses|session|visit|wave|tp|time ?point|year|month|fu) ?\d+)(?: .*)?|"
    r".*follow ?up.*"
)
DATE = re.compile(r"date\b|\bdob\b")

# The columns of a long table: those that say which measure a row holds, and those that hold it.
SIDE_KEY = re.compile(r"hemi(?:sphere)?|side|laterality")
REGION_KEY = re.compile(
    r"(?:region|roi|label|struct(?:ure)?|parcel|tract|bundle|subfield|seg)(?: ?(?:name|id))?|field ?id"
)
METRIC_KEY = re.compile(
    r"(?:measure(?:ment)?|metric|variable|feature|idp|trait|phenotype|stat(?:istic)?)(?: ?(?:name|type))?"
)
VALUE = re.compile(r"(?:mean ?)?val(?:ue)?s?|mean|estimate|result|measure(?:ment)?|y")
