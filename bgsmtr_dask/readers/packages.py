"""The data files of Stata, SPSS and SAS, as named columns."""

import re
import warnings
from typing import Any

import numpy as np

from bgsmtr_dask.errors import import_extra
from bgsmtr_dask.readers.files import InputError, leading_bytes, reading
from bgsmtr_dask.words import some

# How each file begins, with the program and pyreadstat's reader. pandas reads Stata's files, so they need no extra.
_FORMATS = {
    rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01": ("Stata", ""),
    rb"\$FL[23]": ("SPSS", "read_sav"),
    rb"\x00{12}\xc2\xea\x81\x60": ("SAS", "read_sas7bdat"),
    rb"HEADER RECORD\*{7}LIB": ("SAS", "read_xport"),
}

Labels = dict[str, dict[Any, str]]


def package_of(path: str) -> tuple[str, str] | None:
    start = leading_bytes(path, 32)
    return next((found for magic, found in _FORMATS.items() if re.match(magic, start)), None)


def read_package(path: str, program: str, reader: str) -> tuple[dict[str, Any], list[str]]:
    """The columns, and notes on how they were read. One whose values all have labels is read as those labels."""
    with reading(path, f"a file of {program}"), warnings.catch_warnings(action="ignore"):
        if reader:
            frame, facts = getattr(import_extra("pyreadstat", "spss", f"A file of {program}"), reader)(path)
            labels = facts.variable_value_labels
        else:
            frame, labels = _read_stata(path)
        if frame.empty:
            raise InputError(f"{path} has no rows. Give a file with data in it.")
        columns, labelled, notes = {}, [], []
        for name, values in frame.items():
            known = labels.get(name, {})
            named = [value for value in values.dropna().unique().tolist() if value in known]
            if named and len(named) == values.nunique():
                labelled.append(name)
                values = values.map(known)
            elif named:
                listed = some([f"{value:g} ({known[value]})" for value in named if not isinstance(value, str)])
                notes.append(f"{path}: {name} is read as numbers, though {listed} has a label. See --missing.")
            # A number that was typed as 2.3 and stored in single precision is 2.3.
            columns[name] = values.to_numpy().astype(str).astype(float) if values.dtype == np.float32 else values
    if labelled:
        notes.append(f"{path}: the value labels of {some(labelled)} are read in place of their codes.")
    return columns, notes


def _read_stata(path: str) -> tuple[Any, Labels]:
    import pandas as pd

    with pd.read_stata(path, convert_categoricals=False, iterator=True) as file:
        frame, sets = file.read(), file.value_labels()
        # pandas has no public way to tell which set of labels a column uses.
        return frame, {name: sets.get(used, {}) for name, used in zip(frame, file._lbllist, strict=True)}
