import pdifmp
from pdifmp.experiments.kinds import KINDS

KINDS["jump_counts"] = "tests.pipeline.outside.jump_counts"
KINDS["residuals"] = "tests.pipeline.outside.residuals"

ramp = pdifmp.Model(
    state=["x"],
    y0=0,
    params={"speed": 2, "rate": 3},
    drift=lambda t, y, v, p: p.speed,
    rate=lambda t, y, v, p: p.rate,
    jump=lambda t, y, v, p, u: (y, v + 1),
)


def position(run):
    return run.y[:, :, 0]
