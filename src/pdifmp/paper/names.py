"""The claims are measured on the experiments of config.yaml that have these names."""

from pdifmp.experiments.records import Settings
from pdifmp.experiments.sweep.simulation import Settings as Sweep

LAMBDA0, LAMBDA1 = "glioma_lambda0", "glioma_lambda1"
AB_HIGH, AB_LOW = "glioma_ab_high_lambda0", "glioma_ab_low_lambda0"
SWEEPS = (LAMBDA0, LAMBDA1, AB_HIGH, AB_LOW)
COMPARISON, GLIOMA_ERROR = "tem_vs_tsm", "glioma_strong_error"
EXAMPLE1, EXAMPLE2, EXAMPLE2_OWN = "example1_rmse", "example2_rmse", "example2_own_jumps"
SWITCHING_OWN, WEAK = "switching_own_jumps", "weak_order"
WEAK_SWITCHING = "weak_order_switching"

GLIOMA_EXPERIMENTS = (*SWEEPS, COMPARISON)  # which the variants repeat
EXPERIMENTS = (
    *GLIOMA_EXPERIMENTS,
    *(GLIOMA_ERROR, EXAMPLE1, EXAMPLE2, EXAMPLE2_OWN, SWITCHING_OWN, WEAK, WEAK_SWITCHING),
)


def is_glioma_sweep(settings: Settings) -> bool:
    """Return whether these settings sweep the built-in glioma model, or a user's version of it."""
    if not isinstance(settings, Sweep):
        return False
    params = settings.params_of(settings.panels[0])
    return "x" in settings.state and params.keys() >= {"a", "b", "lambda0", "lambda1"}
