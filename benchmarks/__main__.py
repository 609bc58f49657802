"""python -m benchmarks [GROUP ...]: print the table of docs/performance.md."""

import argparse
import os
import statistics
from pathlib import Path

from benchmarks.timing import use_cores

# Before any library counts the cores.
use_cores(1)
os.environ["XLA_FLAGS"] = "--xla_cpu_multi_thread_eigen=false"
# Most laptops lack AVX-512, so on a CPU that has it, neither we nor our peers may use it.
if "avx512f" in Path("/proc/cpuinfo").read_text(encoding="utf-8"):
    os.environ["NUMBA_CPU_FEATURES"] = "+avx2,+fma,+bmi,+bmi2,-avx512f"
    os.environ["NPY_DISABLE_CPU_FEATURES"] = "X86_V4 AVX512_ICL AVX512_SPR"
    os.environ["OPENBLAS_CORETYPE"] = "Haswell"
    os.environ["XLA_FLAGS"] += " --xla_cpu_max_isa=AVX2"

from benchmarks import cases, wide  # noqa: E402
from benchmarks.problems import PATHS, STEPS, Row  # noqa: E402


def line(row: Row) -> str:
    def amount(seconds: float) -> str:
        return f"{seconds / row.path_steps * 1e9:,.1f} ns" if row.path_steps else f"{seconds:.3g} s"

    ratios = row.timing.ratios
    ratio = statistics.median(ratios)
    verdict = "" if row.target is None else "met" if ratio >= row.target else "missed"
    cells = (
        row.work,
        row.against,
        amount(row.timing.ours),
        amount(row.timing.theirs),
        f"{ratio:.2f} ({ratios[0]:.2f}–{ratios[-1]:.2f})",
        "" if row.target is None else f"≥ {row.target:.2g}, {verdict}",
    )
    return f"| {' | '.join(cells)} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("groups", nargs="*", help=f"of {', '.join(cases.GROUPS)}; default: all")
    parser.add_argument("--chart", type=Path, help="draw the ensembles into this PNG file")
    arguments = parser.parse_args()
    if unknown := set(arguments.groups) - set(cases.GROUPS):
        parser.error(f"unknown group {unknown.pop()!r}")

    print("| work | against | ours | theirs | theirs / ours | target |\n" + "|---" * 6 + "|")
    rows = []
    for group in arguments.groups or cases.GROUPS:
        for row in cases.GROUPS[group]():
            print(line(row), flush=True)
            rows.append(row)
    if not arguments.groups:
        print("\n| paths | steps | peak memory |\n|---|---|---|")
        for paths, steps in ((PATHS, STEPS), (PATHS, 10 * STEPS), (10 * PATHS, STEPS)):
            print(f"| {paths:,} | {steps:,} | {cases.peak_memory_mb(steps, paths):.0f} MB |")
        print("\n| model | first call | later calls |\n|---|---|---|")
        for name, first, later in wide.compile_times():
            print(f"| {name} | {first:.2f} s | {later * 1e3:.0f} ms |")
    if arguments.chart:
        from benchmarks import chart

        chart.draw(rows, arguments.chart)


main()
