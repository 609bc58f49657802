"""What a run and a model show."""

import dataclasses

import numpy as np
import pytest
from matplotlib.figure import Figure

import pdifmp
from tests.zoo import EVERYTHING

TIMES = np.linspace(0, 4, 41)


@pytest.fixture(scope="module")
def run():
    return pdifmp.simulate(EVERYTHING, t_end=4, h=0.1, paths=200, seed=1, save_at=TIMES)


@pytest.mark.parametrize(("component", "k"), [(None, 0), ("z", 1)])
def test_plot_draws_the_band_and_marks_each_jump_on_the_given_axes(run, component, k):
    ax = Figure().subplots()
    assert run.plot(component, paths=2, ax=ax) is ax
    lines = {label: [x for x in ax.lines if x.get_label() == label] for label in ("median", "jump")}
    np.testing.assert_allclose(lines["median"][0].get_ydata(), np.median(run.y[:, :, k], axis=0))
    marked = np.concatenate([line.get_xydata() for line in lines["jump"]])
    assert (marked == run.jumps[run.jumps.path < 2][["t", run.state[k]]].to_numpy()).all()


def test_plot_takes_a_lone_path_without_its_jumps_and_names_a_wrong_component(run):
    alone = pdifmp.simulate(pdifmp.models.glioma, t_end=1, h=0.1, seed=1, record_jumps=False)
    assert "save_at" in alone.plot("v", ax=Figure().subplots()).get_title()
    with pytest.raises(ValueError, match="did you mean 'spikes'"):
        run.plot("spike")


def test_summaries_are_short_and_keep_text_as_text(run):
    named = dataclasses.replace(EVERYTHING, name="<script>", params={"push": 1, "A": np.eye(300)})
    assert "&lt;script&gt;" in named._repr_html_()
    assert "floor (reflect), spike (forced jump), lost (stop)" in repr(named)
    assert len(repr(named)) < 300
    page = run._repr_html_()
    assert f"{np.isfinite(run.stopped_at).sum()} paths" in page
    assert f"{run.v[:, -1, 0].mean():.5g} ±" in page
