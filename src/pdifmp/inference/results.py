"""What `likelihood`, `fit` and `fit_abc` return, and its Parquet form."""

import html
import math
import os
from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import pyarrow as pa
from pandas.api.types import infer_dtype

from pdifmp.common import checks, storage, warning

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PRIOR_LEVELS = np.arange(1, 200) / 200  # at which a posterior keeps its prior's quantiles
DIAGNOSTICS = "ess", "log_evidence", "evidence_error"  # the numbers that a posterior has one of
_MEASURED = "data."  # before the name of a column of the data, in a file

_LAYOUT: dict[str, Any] = {"index": False, "max_rows": 20, "float_format": "{:.4g}".format}
File = str | os.PathLike[str]


def warned(notes: Iterable[str]) -> tuple[str, ...]:
    """Give these warnings, and return them for a result to keep, as a log may not."""
    for note in (notes := tuple(notes)):
        warning.warn(note)
    return notes


class _Shown:
    """Shows a result's title, table and warnings, in a terminal or in a notebook."""

    def __repr__(self: Any) -> str:
        notes = [f"Warning: {x}" for x in self.warnings]
        return "\n".join([self._title(), self.table.to_string(**_LAYOUT), *notes])

    def _repr_html_(self: Any) -> str:
        notes = "".join(f"<p>Warning: {html.escape(x)}</p>" for x in self.warnings)
        return f"<b>{html.escape(self._title())}</b>{self.table.to_html(**_LAYOUT)}{notes}"


@dataclass(frozen=True, eq=False, repr=False)
class Likelihood(_Shown):
    """The result of :func:`likelihood`.

    Attributes
    ----------
    loglik : float
        The estimate of the log likelihood.
    error : float
        Its Monte Carlo standard error.
    table : DataFrame
        For each row of the data: its share of `loglik`, the effective sample size `ess`, how many
        particles `failed`, and each component's filtered mean with a 95% band.
    measured : dict
        The columns of the data that `observe` read.
    settings : dict
        The arguments that the estimate was made with.
    warnings : tuple of str
        The reasons, if any, why the estimate may be wrong.

    Examples
    --------
    >>> import pdifmp
    >>> walk = pdifmp.Model(
    ...     state=["x"],
    ...     y0=0,
    ...     params={"speed": 0},
    ...     drift=lambda t, y, v, p: p.speed,
    ...     diffusion=lambda t, y, v, p: 1,
    ... )
    >>> found = pdifmp.likelihood(walk, {"t": [1, 2], "x": [0, 1]}, {"x": "x"}, h=1, seed=1)
    >>> print(found.table[["t", "loglik", "x"]].round(3))
         t  loglik    x
    0  1.0  -0.919  0.0
    1  2.0  -1.419  1.0
    """

    loglik: float
    error: float
    table: pd.DataFrame
    measured: dict[str, np.ndarray]
    settings: dict[str, Any]
    warnings: tuple[str, ...]

    def plot(self, component: str | None = None, series: int = 4) -> "Figure":
        """Draw the data over the filtered band, for the first few series.

        Parameters
        ----------
        component : str, optional
            A component of y or v. By default, those that `observe` reads.
        series : int
            The most series to show.

        Returns
        -------
        matplotlib.figure.Figure

        Raises
        ------
        ValueError
            If the model has no such component.
        """
        from pdifmp.inference import drawing  # matplotlib is slow to import

        series = checks.whole("series", series, least=1)
        return drawing.filtered(self.table, self.measured, self.settings, component, series)

    def to_parquet(self, file: File) -> None:
        """Store the result in a Parquet file, whose columns are `table` and the measured ones.

        Parameters
        ----------
        file : path
            The file to write.
        """
        frame = self.table.assign(**{_MEASURED + name: x for name, x in self.measured.items()})
        facts: Any = {"loglik": self.loglik, "error": self.error, "warnings": self.warnings}
        storage.write(file, _arrow(frame), "likelihood", self.settings, **facts)

    @classmethod
    def from_parquet(cls, file: File) -> "Likelihood":
        """Read a result that :meth:`to_parquet` has stored.

        Parameters
        ----------
        file : path
            The file to read.

        Returns
        -------
        Likelihood

        Raises
        ------
        ValueError
            If the file holds no likelihood, or has the format of a later version.
        """
        stored, facts = storage.read(file, "likelihood")
        table = stored.to_pandas()
        names = [name for name in table if name.startswith(_MEASURED)]
        measured = {name.removeprefix(_MEASURED): table.pop(name).to_numpy() for name in names}
        numbers, notes = (facts["loglik"], facts["error"]), tuple(facts["warnings"])
        return cls(*numbers, table, measured, facts["settings"], notes)

    def _title(self) -> str:
        return (
            f"Log likelihood of {self.settings['model']}: {self.loglik:.3f} ± {self.error:.2g}, "
            f"from {len(self.table):,} rows and {self.settings['particles']:,} particles"
        )


@dataclass(frozen=True, eq=False, repr=False)
class Posterior(_Shown):
    """A sample from a posterior, which is the result of :func:`fit` and :func:`fit_abc`.

    Attributes
    ----------
    samples : DataFrame
        A column for each parameter. The draws have equal weights.
    prior : dict
        For each parameter, its prior's quantiles at 0.5%, 1%, … 99.5%.
    settings : dict
        The arguments that the sample was made with.
    warnings : tuple of str
        The reasons, if any, why the sample may be wrong.
    ess : float
        The effective sample size: how many independent draws the sample is worth, given the copies
        in it.
    log_evidence : float
        The log of the marginal likelihood, by which models are compared. It is NaN for ABC.
    evidence_error : float
        Its Monte Carlo standard error.

    Examples
    --------
    >>> import pdifmp
    >>> walk = pdifmp.Model(
    ...     state=["x"],
    ...     y0=0,
    ...     params={"speed": 0},
    ...     drift=lambda t, y, v, p: p.speed,
    ...     diffusion=lambda t, y, v, p: 1,
    ... )
    >>> data = {"t": [4], "x": [12]}
    >>> post = pdifmp.fit(walk, data, {"x": "x"}, prior={"speed": (-10, 10)}, h=4, seed=1)
    >>> print(post.table[["parameter", "estimate", "low", "high"]].round())
      parameter  estimate  low  high
    0     speed       3.0  2.0   4.0
    """

    samples: pd.DataFrame
    prior: dict[str, np.ndarray]
    settings: dict[str, Any]
    warnings: tuple[str, ...]
    # Results of earlier releases lack these three.
    ess: float = math.nan
    log_evidence: float = math.nan
    evidence_error: float = math.nan

    @property
    def table(self) -> pd.DataFrame:
        """Each parameter's median and 95% interval, the prior's, and the ratio of their widths."""
        low, estimate, high = np.quantile(self.samples[[*self.prior]], [0.025, 0.5, 0.975], axis=0)
        ends = [np.interp([0.025, 0.975], PRIOR_LEVELS, x) for x in self.prior.values()]
        table = pd.DataFrame({"parameter": [*self.prior], "estimate": estimate})
        table["low"], table["high"] = low, high
        table["prior_low"], table["prior_high"] = np.transpose(ends)
        table["narrowed"] = (table.prior_high - table.prior_low) / (table.high - table.low)
        return storage.stamped(table, "fit", self.settings)

    def plot(self) -> "Figure":
        """Draw each parameter's posterior over its prior, and each pair of parameters.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from pdifmp.inference import drawing

        return drawing.pairs(self.samples, self.prior)

    def to_parquet(self, file: File, **notes: Any) -> None:
        """Store the result in a Parquet file, whose columns are `samples`.

        Parameters
        ----------
        file : path
            The file to write.
        **notes
            More facts for the file's metadata, in the types of JSON.
        """
        facts: Any = notes | {"prior": checks.listed(self.prior), "warnings": self.warnings}
        for name in DIAGNOSTICS:  # JSON has no NaN
            facts[name] = None if math.isnan(getattr(self, name)) else getattr(self, name)
        storage.write(file, _arrow(self.samples), "posterior", self.settings, **facts)

    @classmethod
    def from_parquet(cls, file: File) -> "Posterior":
        """Read a result that :meth:`to_parquet` has stored.

        Parameters
        ----------
        file : path
            The file to read.

        Returns
        -------
        Posterior

        Raises
        ------
        ValueError
            If the file holds no posterior, or has the format of a later version.
        """
        stored, facts = storage.read(file, "posterior")
        prior = {name: np.array(x) for name, x in facts["prior"].items()}
        known = {name: facts[name] for name in DIAGNOSTICS if facts.get(name) is not None}
        return cls(stored.to_pandas(), prior, facts["settings"], tuple(facts["warnings"]), **known)

    def _title(self) -> str:
        how = "ABC" if self.settings["method"] == "abc" else "particle filters"
        title = f"Posterior of {self.settings['model']}: {len(self.samples):,} draws, by {how}"
        if not math.isnan(self.ess):
            title += f". Effective sample size (ess) {self.ess:,.0f}"
        if not math.isnan(self.log_evidence):
            title += f", log evidence {self.log_evidence:.3f} ± {self.evidence_error:.2g}"
        return title


def _arrow(frame: pd.DataFrame) -> pa.Table:
    """Convert a frame to Arrow, where labels of several types, such as 1 and "2b", must be text."""
    mixed = [name for name in frame if infer_dtype(frame[name].to_numpy()).startswith("mixed")]
    return pa.Table.from_pandas(frame.astype(dict.fromkeys(mixed, str)), preserve_index=False)
