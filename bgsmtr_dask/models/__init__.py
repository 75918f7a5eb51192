"""The table of models. Each module here is one model, and names it `MODEL`."""

from importlib import import_module
from pkgutil import iter_modules
from typing import Any

from bgsmtr_dask.checks import check_choice
from bgsmtr_dask.fitting.model import Model

_FOUND = (import_module(f"{__name__}.{module.name}").MODEL for module in iter_modules(__path__))
MODELS: dict[str, Model[Any]] = {model.name: model for model in sorted(_FOUND, key=lambda model: model.order)}


def model_named(name: str) -> Model[Any]:
    check_choice("model", name, MODELS)
    return MODELS[name]
