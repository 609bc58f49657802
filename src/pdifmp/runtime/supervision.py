"""One run from start to end: translate the model, launch it, and check it against Python.

If the audit finds that a function's graph is wrong, everything is done again with that function
left to plain Python.
"""

from collections.abc import Callable
from typing import TypeVar

from pdifmp.common import warning
from pdifmp.compiler.trace.audit import Disagreement
from pdifmp.compiler.trace.fallback.calls import InPython
from pdifmp.errors import PythonFallbackWarning
from pdifmp.limits import PYTHON_CALL, check_work
from pdifmp.model import Model
from pdifmp.request import Request
from pdifmp.run import Run
from pdifmp.runtime.conditions import Conditions, Stops
from pdifmp.runtime.diagnostics import audit, faults, preconditions, probes, visited
from pdifmp.runtime.diagnostics.probes import stability
from pdifmp.runtime.launch import launch
from pdifmp.runtime.tasks import PathFailed
from pdifmp.runtime.translation import Translation

Result = TypeVar("Result")


def audited_run(model: Model, request: Request, conditions: Conditions) -> Run:
    """Simulate a request with all checks and warnings."""

    def attempt(translation: Translation) -> Run:
        prepare(translation, conditions.after)
        check_work(request, conditions.limits, translation.python_calls(request))
        warn_of_python(translation)
        stability.check_starts(translation, request)
        return checked_launch(translation, request, conditions)

    with warning.each_once():
        return until_trusted(model, request, attempt)


def audited_translation(model: Model, request: Request) -> Translation:
    """Return the model's formulas, audited as far as is possible without a run."""
    return until_trusted(model, request, prepare)


def until_trusted(
    model: Model, request: Request, attempt: Callable[[Translation], Result]
) -> Result:
    """Repeat an attempt, with one more function in Python each time that the audit objects."""
    distrusted: dict[str, str] = {}
    while True:
        try:
            return attempt(Translation(model, request, dict(distrusted)))
        except Disagreement as found:
            if found.traced.is_python:
                raise ValueError(f"{found.traced.function} is refused: {audit.MEMORY}") from None
            distrusted[found.traced.function.name] = str(found)


def prepare(translation: Translation, after: Stops | None = None) -> Translation:
    """Make the checks that precede a run, and return the translation."""
    audit.before_the_run(translation)
    preconditions.check(translation, after)
    return translation


def checked_launch(translation: Translation, request: Request, conditions: Conditions) -> Run:
    """Launch a run, and then explain its failure, or else audit and probe it."""
    times = visited.times_to_sample(translation, request, audit.budget(translation, request.work))
    with audit.no_hidden_randomness(translation):
        try:
            run, sample = launch(translation, request, conditions, times)
        except PathFailed as failure:
            error = faults.explain(
                translation, failure, conditions.limits.jumps, conditions.may_clip
            )
            raise error from error.__cause__
        places = visited.Visited(translation, run, sample)
        audit.after_the_run(translation, places)
    probes.warn_of_wrong_laws(translation, places)
    return run


def warn_of_python(translation: Translation) -> None:
    """Warn if any of the model's code runs in plain Python."""
    found: dict[str, None] = {}  # each once, in order
    for traced in translation.tracer.functions:
        for call in traced.calls:
            if isinstance(call, InPython):
                place = f" ({call.place})" if call.place else ""
                found[f"{traced.function.name}{place}, because {call.cause}"] = None
    if found:
        more = f"; and {len(found) - 3} more" if len(found) > 3 else ""
        warning.warn(
            f"plain Python runs {'; and '.join(list(found)[:3])}{more}. The result is right, but "
            f"each such call costs microseconds, about {PYTHON_CALL:,} times a compiled step, "
            "on one thread",
            PythonFallbackWarning,
        )
