"""The keywords of a quick fit by each model, method and route."""

from bgsmtr_dask.cluster.workspace import in_memory
from bgsmtr_dask.fitting.model import fit_model
from bgsmtr_dask.fitting.settings import FitSettings
from bgsmtr_dask.models import MODELS

_CHAINS = {"chains": 2, "draws": 20, "warmup": 5}
_PENALTIES = {"lambda2": 3.0, "lambda2_gene": 2.0}
FITS = {
    "gibbs": {"method": "gibbs", **_CHAINS},
    "vb-dense": {"method": "vb", "route": "dense"},
    "vb-kernel": {"method": "vb", "route": "kernel"},
    "vb-iterative": {"method": "vb", "route": "iterative"},
    "vb-moment": {"method": "vb", "lambda2": "moment"},
    "mean-field": {"method": "mean-field"},
    "nonspatial-gibbs": {"model": "nonspatial", "method": "gibbs", **_CHAINS, **_PENALTIES},
    "nonspatial-vb": {"model": "nonspatial", "method": "vb", **_PENALTIES},
    "nonspatial-kernel": {"model": "nonspatial", "method": "vb", "route": "kernel", **_PENALTIES},
    "nonspatial-iterative": {"model": "nonspatial", "method": "vb", "route": "iterative", **_PENALTIES},
    "wang": {"model": "wang", **_PENALTIES},
    "wang-cross-validated": {"model": "wang", "lambda2_gene": 20.0},
    "sparse": {"model": "sparse"},
    "marginal": {"model": "marginal"},
}


def settled(how, data):
    model = MODELS[FITS[how].get("model", "spatial")]
    return model, model.settled(data, FitSettings(**FITS[how]))


def fit_in_memory(how, data):
    model, settings = settled(how, data)
    return fit_model(model, model.view(data), settings, in_memory())
