"""What every model promises, whatever it is."""

import numpy as np
import pytest

import bgsmtr_dask
from bgsmtr_dask.api.fit import write_fit
from bgsmtr_dask.cluster.workspace import in_memory
from bgsmtr_dask.data.opening import open_data
from bgsmtr_dask.data.prepared import Data
from bgsmtr_dask.data.sources import Held
from bgsmtr_dask.fitting.model import fit_model
from bgsmtr_dask.fitting.settings import FitSettings
from bgsmtr_dask.models import MODELS
from bgsmtr_dask.store import cohort as names
from bgsmtr_dask.store.schema import ALL
from tests import synthetic
from tests.every_fit import FITS, fit_in_memory, settled

pytestmark = pytest.mark.usefixtures("no_cluster")


@pytest.fixture(scope="module")
def cohorts(small):
    return {"tall": small.cohort, "wide": bgsmtr_dask.from_arrays(*synthetic.study(1, 30, 45, effect=2)[:2])}


def assert_same_fit(found, wanted):
    assert vars(found.result) | {"seconds": 0} == vars(wanted.result) | {"seconds": 0}
    for read in ("estimates", "columns"):
        np.testing.assert_equal(*(getattr(fit.posterior, read)(ALL) for fit in (found, wanted)))
    np.testing.assert_equal(*(fit.rule().mask(fit.posterior) for fit in (found, wanted)))


def test_the_list_of_fits_has_every_model_and_method(small):
    listed = {(model.name, asked.method) for model, asked in (settled(how, open_data(small.cohort)) for how in FITS)}
    assert listed == {(model.name, method) for model in MODELS.values() for method in model.methods}


@pytest.mark.parametrize("how", FITS)
@pytest.mark.parametrize("shape", ["tall", pytest.param("wide", marks=pytest.mark.slow)])
def test_a_fit_in_memory_is_the_fit_in_a_store(cohorts, shape, how, tmp_path):
    data = open_data(cohorts[shape])
    stored = write_fit(data, tmp_path, FitSettings(**FITS[how]), waic=False, force=False, options={})
    assert_same_fit(fit_in_memory(how, data), stored)


@pytest.mark.parametrize("how", FITS)
@pytest.mark.parametrize("shape", ["tall", "wide"])
def test_a_plan_knows_whether_the_statistics_are_enough(cohorts, shape, how):
    data = open_data(cohorts[shape])
    model, settings = settled(how, data)
    kept = (names.VARIANT, names.GENE, names.PHENOTYPE, names.ADJACENCY, names.GRAM_DIAGONAL, names.CROSS, names.TOTAL)
    values = {variable: data.read(variable) for variable in kept if data.has(variable)} | {names.GRAM: data.gram()}
    bare = Data(Held(values), data.subjects, data.variants, data.measures, data.pairs, data.dof, chunks=data.chunks)
    if model.plan(data, settings).needs_subjects:
        with pytest.raises(KeyError):
            fit_model(model, bare, settings, in_memory())
    else:
        assert_same_fit(*(fit_model(model, each, settings, in_memory()) for each in (bare, data)))


@pytest.mark.parametrize("how", ["vb-dense", "nonspatial-vb", "sparse", "marginal"])
def test_every_fit_warns_of_determined_variants_and_of_sampling_weights(how, capsys):
    counts, measures, _, _ = synthetic.study(0, 400, 8)
    weights = np.resize([1.0, 1.0, 1.0, 9.0], 400)
    fit = bgsmtr_dask.fit(
        bgsmtr_dask.from_arrays(counts, measures, covariates=counts[:, [3]], weights=weights), **FITS[how]
    )
    said = capsys.readouterr().err
    for words in ("covariates determine the variants variant_4", "inverse variances"):
        assert words in said
        assert any(words in warning for warning in bgsmtr_dask.info(fit)["warnings"])
