"""The mathematics: pure functions of arrays and a random generator."""

from typing import Any

from numpy.typing import NDArray

Array = NDArray[Any]
