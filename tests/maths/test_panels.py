import numpy as np
import pytest

from bgsmtr_dask.maths.linear.panels import Panels


@pytest.mark.parametrize(("height", "width"), [(486, 486), (300, 64), (200, 97), (500, 31), (12, 12), (700, 90)])
@pytest.mark.parametrize("order", ["C", "F"])
def test_panels_give_the_plain_product(height, width, order):
    rng = np.random.default_rng(0)
    matrix, rows = rng.normal(size=(height, width)), rng.normal(size=(56, height))
    product = Panels(matrix.astype(np.float32, order), 56).after(rows.astype(np.float32))
    np.testing.assert_allclose(product, rows @ matrix, atol=1e-4)
