"""python -m benchmarks.calibration [NAME ...]: are the fits and the likelihoods honest?

Each hard posterior of tests/inference/hard.py is fitted with up to ten seeds and default settings,
and compared with its truth. A fit is off if a mean errs by over 0.25 of the true standard
deviation, or a standard deviation by over 15%. The exit status is 1 if any fit is off without a
warning, or if more than one right fit in twenty warns. It takes about half an hour on two cores.
"""

import sys
import time
import warnings

import numpy as np

import pdifmp
from tests.inference import cases, hard

SEEDS = 10
FEWER_SEEDS = {"eyam": 2, "sixty_parameters": 1, "merton": 3, "two_volatilities": 3, "nile": 3}
INFLUENZA_SEEDS, INFLUENZA_LOGLIK, INFLUENZA_ERROR = 40, -74.5, 0.1


def compare(arguments: dict, truth: hard.Truth, seed: int) -> dict[str, float]:
    """Fit one case, and return its greatest errors over the parameters."""
    start = time.process_time()
    post = pdifmp.fit(**arguments, seed=seed, progress=False)
    columns = post.samples.items()
    return {
        "seconds": time.process_time() - start,
        "mean": max(abs(x.mean() - truth.mean(name)) / truth.sd(name) for name, x in columns),
        "spread": max(abs(post.samples[name].std() / truth.sd(name) - 1) for name in post.samples),
        "evidence": abs(post.log_evidence - truth.log_evidence),
        "warns": bool(post.warnings),
    }


def posteriors(names: list[str]) -> bool:
    """Print a row for each case, and return whether they pass."""
    print(
        "| Posterior | Parameters | Seeds | Mean | Spread | Log evidence | Off in silence | Warns "
        "| CPU seconds |\n" + "|---" * 9 + "|"
    )
    silent = right = false_alarms = 0
    for name in names:
        case = getattr(hard, name)
        arguments, truth = case()
        runs = [compare(arguments, truth, seed) for seed in range(FEWER_SEEDS.get(name, SEEDS))]
        found = {key: np.array([run[key] for run in runs]) for key in runs[0]}
        is_off, warns = (found["mean"] > 0.25) | (found["spread"] > 0.15), found["warns"]
        silent += (is_off & ~warns).sum()
        right += (~is_off).sum()
        false_alarms += (~is_off & warns).sum()
        print(
            f"| {case.__doc__} | {len(truth.values)} | {len(runs)} "
            f"| {found['mean'].max():.2f} "
            f"| {found['spread'].max():.0%} | {found['evidence'].max():.2f} "
            f"| {(is_off & ~warns).sum()} | {warns.sum()} | {np.median(found['seconds']):.0f} |",
            flush=True,
        )
    print(f"\n{silent} fits are off in silence, and {false_alarms} of {right} right ones warn.\n")
    return not silent and 20 * false_alarms <= right


def influenza() -> bool:
    """Print how often a likelihood with a heavy tail lies beyond two errors without a warning."""
    passes = True
    for particles in (10_000, None):
        problem = cases.INFLUENZA, cases.IN_BED, cases.in_bed
        runs = [
            pdifmp.likelihood(*problem, particles=particles, seed=seed, progress=False)
            for seed in range(INFLUENZA_SEEDS)
        ]
        trusted = [run for run in runs if not run.warnings]
        beyond = sum(
            abs(run.loglik - INFLUENZA_LOGLIK) > 2 * np.hypot(run.error, INFLUENZA_ERROR)
            for run in trusted
        )
        print(
            f"The influenza with particles={particles}: {len(runs) - len(trusted)} of {len(runs)} "
            f"warn, and {beyond} of the others lie beyond two errors. The median is "
            f"{np.median([run.loglik for run in runs]):.2f}.",
            flush=True,
        )
        passes &= beyond <= INFLUENZA_SEEDS / 10
    return passes


def abc() -> bool:
    """Print how often ABC's intervals hold a truth that was drawn from the prior."""
    ranks = np.ravel([cases.ranks_by_abc(seed, draws=200, rows=20) for seed in range(500)])
    passes = True
    for level in (0.5, 0.95):
        covered = np.mean(abs(2 * ranks - 1) <= level)
        print(f"ABC's {level:.0%} interval holds the truth in {covered:.1%} of {len(ranks)} fits.")
        passes &= abs(covered - level) <= 4 * np.sqrt(level * (1 - level) / len(ranks))
    return passes


if __name__ == "__main__":
    warnings.simplefilter("ignore", RuntimeWarning)  # the results keep them
    others = {"influenza": influenza, "abc": abc}
    asked = sys.argv[1:] or [*(case.__name__ for case in hard.CASES), *others]
    results = [posteriors([name for name in asked if name not in others])]
    results += [check() for name, check in others.items() if name in asked]
    sys.exit(not all(results))
