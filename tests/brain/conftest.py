import pytest


@pytest.fixture
def nibabel():
    pytest.importorskip("nibabel")
    from bgsmtr_dask.readers.atlases.desikan import has_extra

    if not has_extra():
        pytest.skip("the extra `brain` is not installed")
    import nibabel

    return nibabel


@pytest.fixture
def no_extra(monkeypatch):
    monkeypatch.setattr("bgsmtr_dask.readers.atlases.desikan.find_spec", lambda name: None)
