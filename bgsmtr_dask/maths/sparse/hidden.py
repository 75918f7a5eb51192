"""Finding a second causal variant behind a fitted effect.

One effect can absorb most of two variants in strong LD, and then leaves too little for the second to show in the
residual. It does show in the part of its genotypes that the first does not share.
"""

import numpy as np

from bgsmtr_dask.maths import Array
from bgsmtr_dask.maths.sparse.single_effect import Regression, Variants

# Once fitted, both effects will look certain. So the second must be 95% probable.
_LOG_ODDS_NEEDED = np.log(19)
# Few subjects may tell the two variants apart. This allows for two of them with five times the usual noise.
_OUTLIERS_NOISE = 8.0


def hidden_effects(regression: Regression, lead: Variants, partners: Variants, shared: Array) -> tuple[Array, Array]:
    """Each partner's log odds of an effect besides the lead's, or −∞ if too low; and its least-squares effect (v, c).

    `regression`, `lead` (one variant) and `partners` still hold the fitted effect. `shared` (v,) is x_partner'x_lead.
    """
    slope = shared / lead.squares
    # The floor is for the lead's copies, which have nothing of their own.
    squares = np.maximum(partners.squares - slope * shared, 1e-6 * partners.squares)
    own = Variants(
        partners.cross - slope[:, None] * lead.cross, squares, partners.inflation + _OUTLIERS_NOISE / squares
    )
    given_lead = Regression(
        regression.model, regression.scatter - lead.cross.T @ lead.cross / lead.squares, regression.weights
    )
    odds = regression.weights.log_odds + given_lead.log_bayes_factors(own)
    return np.where(odds >= _LOG_ODDS_NEEDED, odds, -np.inf), own.cross / squares[:, None]
