"""The paper's three models, and one that meets the assumptions of its Theorem 4.1.

Each is a `Model` with a default start and default parameters.

Attributes
----------
gbm_poisson : Model
    Example 1: geometric Brownian motion with Poisson jumps. Its parameters are ``mu``, ``sigma``,
    ``rate`` and ``mean_jump``.
gbm_state_rate : Model
    Example 2: geometric Brownian motion whose jump rate is proportional to y. Its parameters are
    ``mu``, ``sigma``, ``rate_slope`` and ``jump_factor``.
gbm_switching : Model
    Geometric Brownian motion whose trend reverses at a bounded rate. Its parameters are ``mu``,
    ``sigma``, ``base_rate`` and ``extra_rate``.
glioma : Model
    A glioma cell at the position x, with a share z of its receptors bound. Its parameters are
    ``k_plus``, ``k_minus``, ``a``, ``b``, ``lambda0``, ``lambda1`` and ``turn_probability``.

Examples
--------
>>> import pdifmp
>>> run = pdifmp.simulate(pdifmp.models.glioma, t_end=10, h=0.1, paths=4, seed=1, save_at=[5, 10])
>>> run.y.shape  # paths, times, and the components x and z
(4, 2, 2)
"""

from pdifmp.models.gbm_poisson import gbm_poisson
from pdifmp.models.gbm_state_rate import gbm_state_rate
from pdifmp.models.gbm_switching import gbm_switching
from pdifmp.models.glioma import glioma

__all__ = ["gbm_poisson", "gbm_state_rate", "gbm_switching", "glioma"]
