"""The subjects' cells on one line of a VCF, parsed by compiled code."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from bgsmtr_dask.maths.compiled import kernel
from bgsmtr_dask.readers.genotypes.fields import PADDING

FINE, UNREADABLE, POLYPLOID, TOO_MANY_VALUES, TOO_FEW_CELLS, TOO_MANY_CELLS = range(6)
_TAB, _END, _COLON, _COMMA, _DOT, _SLASH, _BAR, _PLUS, _MINUS, _ZERO, _NINE, _E, _A, _N = b"\t\n:,./|+-09ean"
_LOWER = 32  # the bit that makes a letter small
_LARGEST = 32767
_IS_ALLELE, _IS_PHASE, _IS_STOP = (np.isin(range(256), list(own)) for own in (b".0123456789", b"/|", b"\t:"))
_TENS = 10.0 ** np.arange(23)


@kernel("(Array(u1, 1, 'C', readonly=True), i8, i8[::1], i8, i8, i2[:, ::1], f4[:, ::1])")
def parse_cells(
    line: NDArray[np.uint8],
    at: int,
    slots: NDArray[np.int64],
    call_field: int,
    value_field: int,
    alleles: NDArray[Any],
    values: NDArray[Any],
) -> tuple[int, int]:
    """Fill `alleles` (2, kept) and `values` (count, kept) from the cells at `at`. Returns a verdict and its subject.

    `slots` has each subject's column, or -1, and the fields are places in FORMAT, or -1. The line must end with a
    line feed: every loop stops there, so none checks the bounds.
    """

    def char(index: int) -> int:
        return line[np.uint64(index)]  # unsigned, so that nothing is spent on allowing for negative ones

    def is_plain_call(index: int) -> int:
        """As 0/1 or .|. is. A table decides it, since a branch on each character would often be foreseen wrongly."""
        alleles = _IS_ALLELE[char(index)] & _IS_ALLELE[char(index + 2)]
        return alleles & _IS_PHASE[char(index + 1)] & _IS_STOP[char(index + 3)]

    last_field = max(call_field, value_field)
    for subject in range(len(slots)):
        slot, field = slots[subject], 0
        while slot >= 0:
            if field == call_field and at + 3 < len(line) and is_plain_call(at):
                alleles[0, slot], alleles[1, slot] = max(char(at) - _ZERO, -1), max(char(at + 2) - _ZERO, -1)
                at += 3
            elif field == call_field:
                at += char(at) == _SLASH or char(at) == _BAR  # VCF 4.4 may mark the first allele's phase
                ploidy = 0
                while True:
                    allele = char(at) - _ZERO
                    if char(at) != _DOT and not 0 <= allele <= 9:
                        return UNREADABLE, subject
                    at += 1
                    while allele >= 0 and _ZERO <= char(at) <= _NINE:
                        allele = min(10 * allele + char(at) - _ZERO, _LARGEST)
                        at += 1
                    if ploidy == 2:
                        return POLYPLOID, subject
                    alleles[ploidy, slot] = max(allele, -1)
                    ploidy += 1
                    if char(at) != _SLASH and char(at) != _BAR:
                        break
                    at += 1
                if ploidy == 1:
                    alleles[1, slot] = PADDING
            elif field == value_field:
                count = 0
                while True:
                    sign = -1.0 if char(at) == _MINUS else 1.0
                    at += char(at) == _MINUS or char(at) == _PLUS
                    number, digits, power, fraction = 0.0, 0, 0, False
                    while _ZERO <= char(at) <= _NINE or (char(at) == _DOT and not fraction):
                        if char(at) == _DOT:
                            fraction = True
                        else:
                            number, digits, power = 10 * number + (char(at) - _ZERO), digits + 1, power - fraction
                        at += 1
                    if digits and char(at) | _LOWER == _E:
                        exponent, direction = 0, -1 if char(at + 1) == _MINUS else 1
                        at += 1 + (char(at + 1) == _MINUS or char(at + 1) == _PLUS)
                        if not _ZERO <= char(at) <= _NINE:
                            return UNREADABLE, subject
                        while _ZERO <= char(at) <= _NINE:
                            exponent = min(10 * exponent + char(at) - _ZERO, _LARGEST)
                            at += 1
                        power += direction * exponent
                    if digits:
                        if count >= len(values):
                            return TOO_MANY_VALUES, subject
                        scale = _TENS[abs(power)] if abs(power) < len(_TENS) else 10.0 ** min(abs(power), 300)
                        values[count, slot] = sign * (number / scale if power < 0 else number * scale)
                    elif char(at) | _LOWER == _N and char(at + 1) | _LOWER == _A:  # NA or nan
                        at += 2 + (char(at + 2) | _LOWER == _N)
                    if char(at) != _COMMA:
                        break
                    at, count = at + 1, count + 1
            else:
                while char(at) != _COLON and char(at) != _TAB and char(at) != _END:
                    at += 1
            if not _IS_STOP[char(at)] and char(at) != _END:
                return UNREADABLE, subject
            if char(at) != _COLON or field >= last_field:
                break
            at, field = at + 1, field + 1
        while char(at) != _TAB and char(at) != _END:
            at += 1
        if char(at) == _END:
            return FINE if subject == len(slots) - 1 else TOO_FEW_CELLS, subject
        at += 1
    return TOO_MANY_CELLS, 0
