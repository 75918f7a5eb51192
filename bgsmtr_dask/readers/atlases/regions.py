"""The regions of the Desikan–Killiany atlas and of FreeSurfer's aseg, and the codes by which studies name them."""

import re

# Each region's name in FreeSurfer; its number in ADNI's ST codes, for the left side; and its abbreviations in ABCD,
# up to release 5 and since. They are in FreeSurfer's order, which UK Biobank's fields follow.
_CORTEX = (
    ("bankssts", 13, "bankssts", "bstmps"),
    ("caudalanteriorcingulate", 14, "cdacate", "cac"),
    ("caudalmiddlefrontal", 15, "cdmdfr", "cmfrt"),
    ("cuneus", 23, "cuneus", "cn"),
    ("entorhinal", 24, "ehinal", "er"),
    ("fusiform", 26, "fusiform", "ff"),
    ("inferiorparietal", 31, "ifpl", "iprt"),
    ("inferiortemporal", 32, "iftm", "itmp"),
    ("isthmuscingulate", 34, "ihcate", "ic"),
    ("lateraloccipital", 35, "locc", "locc"),
    ("lateralorbitofrontal", 36, "lobfr", "lobfrt"),
    ("lingual", 38, "lingual", "lg"),
    ("medialorbitofrontal", 39, "mobfr", "mobfrt"),
    ("middletemporal", 40, "mdtm", "mtmp"),
    ("parahippocampal", 44, "parahpal", "ph"),
    ("paracentral", 43, "paracn", "pactr"),
    ("parsopercularis", 45, "parsopc", "pop"),
    ("parsorbitalis", 46, "parsobis", "pob"),
    ("parstriangularis", 47, "parstgris", "ptg"),
    ("pericalcarine", 48, "pericc", "pcc"),
    ("postcentral", 49, "postcn", "poctr"),
    ("posteriorcingulate", 50, "ptcate", "pcg"),
    ("precentral", 51, "precn", "prctr"),
    ("precuneus", 52, "pc", "prcn"),
    ("rostralanteriorcingulate", 54, "rracate", "rac"),
    ("rostralmiddlefrontal", 55, "rrmdfr", "rmfrt"),
    ("superiorfrontal", 56, "sufr", "sfrt"),
    ("superiorparietal", 57, "supl", "sprt"),
    ("superiortemporal", 58, "sutm", "stmp"),
    ("supramarginal", 59, "sm", "sm"),
    ("frontalpole", 25, "frpole", "pfrt"),
    ("temporalpole", 60, "tmpole", "ptmp"),
    ("transversetemporal", 62, "trvtm", "ttmp"),
    ("insula", 129, "insula", "ins"),
)
_SUBCORTEX = (
    ("Thalamus", 61, "tp", "th"),
    ("Caudate", 16, "caudate", "cd"),
    ("Putamen", 53, "putamen", "pt"),
    ("Pallidum", 42, "pallidum", "pl"),
    ("Hippocampus", 29, "hpus", "hc"),
    ("Amygdala", 12, "amygdala", "ag"),
    ("Accumbens-area", 11, "aa", "ab"),
)
CORTEX = tuple(row[0] for row in _CORTEX)
SUBCORTEX = tuple(row[0] for row in _SUBCORTEX)
BRAIN_STEM = "Brain-Stem"

# Spellings of one region, in lower case and without punctuation: ENIGMA's, HCP's and the paper's among them.
SYNONYMS = (
    ("bankssts", "bankssuperiortemporalsulcus", "banksofthesuperiortemporalsulcus"),
    ("entorhinal", "entctx"),
    ("inferiorparietal", "infparietal"),
    ("inferiortemporal", "inftemporal"),
    ("middletemporal", "midtemporal"),
    ("parahippocampal", "parahipp"),
    ("posteriorcingulate", "postcing"),
    ("superiorfrontal", "supfrontal"),
    ("superiorparietal", "supparietal"),
    ("superiortemporal", "suptemporal"),
    ("supramarginal", "supramarg"),
    ("thalamus", "thalamusproper", "thal"),
    ("caudate", "caudatenucleus", "caud"),
    ("putamen", "put"),
    ("pallidum", "globuspallidus", "pal"),
    ("hippocampus", "hippo", "hipp", "wholehippocampus"),
    ("amygdala", "amyg", "wholeamygdala"),
    ("accumbensarea", "accumbens", "nucleusaccumbens", "accumb"),
)
# The DKT atlas has the other 31 names, and shares these three out among their neighbours.
NOT_IN_DKT = frozenset(["bankssts", "frontalpole", "temporalpole"])
# Names that the common atlases of other families do not have.
PECULIAR = re.compile(r"bankssts|caudal.*|rostral.*|isthmus.*|pericalcarine|.*orbitofrontal|pars.*")

_ADNI_KINDS = {"ta": "thickness", "ts": "thickness SD", "sa": "area", "cv": "volume", "sv": "volume"}
_ADNI = {
    (number + shift, ending): f"{side} {name} {_ADNI_KINDS[ending]}"
    for rows, endings in ((_CORTEX, ("ta", "ts", "sa", "cv")), (_SUBCORTEX, ("sv",)))
    for name, number, *_ in rows
    for side, shift in (("left", 0), ("right", 1 if name == "insula" else 59))
    for ending in endings
} | {(1, "sv"): f"{BRAIN_STEM} volume"}

_IN_BIOBANK = [name for name in CORTEX if name != "temporalpole"]
_BIOBANK = {
    first + step * place: f"{side} {name} {kind}"
    for names, kind, step, firsts in (
        (_IN_BIOBANK, "area", 1, (26722, 26823)),
        (_IN_BIOBANK, "thickness", 1, (26756, 26857)),
        (_IN_BIOBANK, "volume", 1, (26789, 26890)),
        (SUBCORTEX, "volume", 1, (26558, 26589)),
        (SUBCORTEX, "FIRST volume", 2, (25011, 25012)),
    )
    for side, first in zip(("left", "right"), firsts, strict=True)
    for place, name in enumerate(names)
}
_BIOBANK_DKT = range(27143, 27329)
_BIOBANK_FIELD = re.compile(r"(?i)(?:participant\.)?[fpxn]?[._]?(\d{5})((?:[-._]\d+[._]\d+|_i\d(?:_a\d+)?)?)")

_ABCD = (
    (
        re.compile(r"(?P<kind>.+)_cdk_(?P<code>[a-z]+)(?P<side>[lr])h(?P<rest>_.*)?"),
        {row[2]: row[0] for row in _CORTEX},
    ),
    (
        re.compile(r"(?P<kind>.+)_scs_(?P<code>aa|[a-z]+?)(?:(?P<side>[lr])(?:h|(?<=_aa.)))?(?P<rest>_.*)?"),
        {row[2]: row[0] for row in _SUBCORTEX} | {"bstem": BRAIN_STEM},
    ),
    (
        re.compile(r"mr_y_(?P<kind>.+)__dsk__(?P<code>[a-z]+)__(?P<side>[lr])h_[a-z]+(?P<rest>_.*)?"),
        {row[3]: row[0] for row in _CORTEX},
    ),
    (
        re.compile(r"mr_y_(?P<kind>.+)__aseg__(?P<code>[a-z]+)__(?P<side>[lr])h_[a-z]+(?P<rest>_.*)?"),
        {row[3]: row[0] for row in _SUBCORTEX},
    ),
)
_CAT12 = dict(zip(("ThaPro", "Cau", "Put", "Pal", "Hip", "Amy", "Acc"), SUBCORTEX, strict=True))


def decoded(name: str) -> str:
    """A measure's name with FreeSurfer's name of the region in place of a study's code. Other names stay."""
    if adni := re.match(r"(?i)st(\d{1,3})(ta|ts|sa|cv|sv)(?![a-z0-9])", name):
        return _ADNI.get((int(adni[1]), adni[2].lower()), name)
    if (field := _BIOBANK_FIELD.fullmatch(name)) and int(field[1]) in _BIOBANK:
        visit = re.search(r"\d+", field[2])
        return _BIOBANK[int(field[1])] + (f" instance {visit[0]}" if visit else "")
    if any(int(number) in _BIOBANK_DKT for number in re.findall(r"(?<!\d)\d{5}(?!\d)", name)):
        return f"{name} DKT"
    for pattern, names in _ABCD:
        if (abcd := pattern.fullmatch(name.lower())) and abcd["code"] in names:
            return f"{abcd['side'] or ''} {names[abcd['code']]} {abcd['kind']} {abcd['rest'] or ''}"
    return f"{name[0]} {_CAT12[name[1:]]}" if name[:1] in ("l", "r") and name[1:] in _CAT12 else name
