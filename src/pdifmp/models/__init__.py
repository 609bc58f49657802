"""The paper's three models, and one that meets the assumptions of its Theorem 4.1."""

from pdifmp.models.gbm_poisson import gbm_poisson
from pdifmp.models.gbm_state_rate import gbm_state_rate
from pdifmp.models.gbm_switching import gbm_switching
from pdifmp.models.glioma import glioma

__all__ = ["gbm_poisson", "gbm_state_rate", "gbm_switching", "glioma"]
