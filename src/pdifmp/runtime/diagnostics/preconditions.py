"""Requirements of a run that only the model's formulas can show to be unmet."""

import numpy as np

from pdifmp.compiler.graph import ONE, symbol
from pdifmp.engine import schemes
from pdifmp.engine.process import T
from pdifmp.engine.switches import Course
from pdifmp.runtime.conditions import Stops
from pdifmp.runtime.translation import States, Translation

EXAMPLES = 200  # the states at which the noise is tested


def check(translation: Translation, after: Stops | None = None) -> None:
    """Raise ValueError if h is missing, a start is outside, or the scheme is unsuitable."""
    request = translation.request
    if request.lacks_h and not translation.process.stands_still:
        _ask_for_h(translation)
    if translation.process.reflecting_boundaries:
        _check_start(translation, after)
    if restricts_noise(translation) and (fault := noise_fault(translation, _around(translation))):
        raise ValueError(fault)


def _ask_for_h(translation: Translation) -> None:
    """Raise if a rate or a boundary changes with t, which cannot be followed without a step."""
    rates = [] if translation.request.is_bounded else translation.rates
    for traced in (*rates, *translation.insides):
        if translation.switches(traced.outputs).course > Course.STEPWISE:
            or_bound = ", or a rate_bound, which needs no step" if traced in rates else ""
            changes = "may change" if traced.calls else "changes"
            raise ValueError(
                f"h is needed, as {traced.function} {changes} with t between events: "
                f"give a step over which it changes little{or_bound}"
            )


def _check_start(translation: Translation, after: Stops | None) -> None:
    """Raise if a path starts beyond a reflecting boundary."""
    request = translation.request
    goes_on = np.isinf(after.stopped_at) if after else True
    for name, boundary in zip(
        translation.model.boundaries, translation.process.boundaries, strict=True
    ):
        if boundary.reflects:
            (gaps,) = translation.values([boundary.gap], translation.at_start(request))
            if (is_outside := (gaps < 0) & goes_on).any():
                k = is_outside.argmax()
                raise ValueError(
                    f"path {request.first_path + k} starts beyond the reflecting boundary "
                    f"{name!r}, whose `inside` is {gaps[k]:.6g} there; start within it"
                )


def restricts_noise(translation: Translation) -> bool:
    scheme = translation.scheme
    return (scheme.needs_commuting_noise or scheme.needs_separate_noise) and len(translation.dw) > 1


def _around(translation: Translation) -> States:
    """Return states far around the starts, as a branch or a value of v may hide a term."""
    request, process = translation.request, translation.process
    rng, n = np.random.default_rng(0), EXAMPLES
    chosen = rng.integers(len(request.starts), size=n)
    states = {x: values[chosen] for x, values in translation.at_start(request).items()}
    for x in process.y:
        states[x] = states[x] + rng.normal(size=n) * (1 + abs(states[x])) * rng.uniform(0, 3, n)
    states |= {x: states[x] + rng.integers(-2, 3, n) * (np.arange(n) % 2) for x in process.v}
    return states | {T: rng.uniform(request.t_start, request.t_end, n)}


def noise_fault(translation: Translation, states: States) -> str | None:
    """Say how the columns of the diffusion do not suit the scheme at these states, if so."""
    request, process, diffusion = translation.request, translation.process, translation.diffusion
    a, b = (tuple(symbol(name, j) for j in range(len(process.dw))) for name in "ab")
    needs, fault, alike = "one Wiener process or commuting noise", "do not commute", (b, a)
    if translation.scheme.needs_separate_noise:  # only the terms in a[j] b[j] may then be left
        needs, fault = "additive, scalar or diagonal noise", "depend on what another column moves"
        alike = tuple(x * y for x, y in zip(a, b, strict=True)), (ONE,) * len(a)
    one, other = (schemes.mixed_derivative(process.y, process.sigma, *x) for x in ((a, b), alike))

    rng = np.random.default_rng(0)
    states = states | {x: rng.normal(size=len(states[T])) for x in (*a, *b)}
    first, second = translation.values(one, states), translation.values(other, states)
    # Central differences lose digits.
    tolerance = 1e-4 if diffusion and diffusion.calls else 1e-9
    if diffusion and (abs(first - second) > tolerance * (abs(first) + abs(second)).max(0)).any():
        return (
            f"scheme {request.scheme!r} needs {needs}, and the columns of {diffusion.function} "
            f"{fault}: its order {translation.scheme.order:g} would need Lévy areas. Use 'tem'"
        )
    return None
