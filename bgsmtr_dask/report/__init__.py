"""Figures, and the HTML report that holds them.

Importing this sub-package binds the name `bgsmtr_dask.report`, which is also that of a public function. So calling
the sub-package calls the function: see `bgsmtr_dask.api.report.report`.
"""

import sys
from collections.abc import Callable
from importlib import import_module
from types import ModuleType
from typing import Any


class _CallablePackage(ModuleType):
    @property
    def __wrapped__(self) -> Callable[..., None]:
        """The function. `inspect.signature` follows this name."""
        return import_module("bgsmtr_dask.api.report").report

    def __call__(self, *arguments: Any, **keywords: Any) -> None:
        self.__wrapped__(*arguments, **keywords)


sys.modules[__name__].__class__ = _CallablePackage
