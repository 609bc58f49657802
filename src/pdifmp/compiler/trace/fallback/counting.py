"""A pipeline for numba in which a float may serve as a count only if it is a whole number.

Python refuses a float in `range(n)`, `y[:n]` or `round(x, n)`, where numba cuts off its fraction.
Parameters are floats, so a whole one is let through, and any other raises as it does in Python.
"""

from typing import Any

from numba import types
from numba.core import compiler, compiler_machinery, lowering, typed_passes


def _require_whole(x: float) -> None:
    if x % 1 != 0:
        raise TypeError("a count must be a whole number")


class _Lowering(lowering.Lower):
    def lower_call(self, resty: Any, expr: Any) -> Any:
        # A helper with a signature converts its arguments when Python calls it, too.
        if not isinstance(self.typeof(expr.func.name), types.Dispatcher):
            for given, wanted in zip(expr.args, self.fndesc.calltypes[expr].args, strict=False):
                found = self.typeof(given.name)
                if isinstance(found, types.Float) and isinstance(wanted, types.Integer):
                    check = _require_whole, types.void(found), [self.loadvar(given.name)]
                    self.context.compile_internal(self.builder, *check)
        return super().lower_call(resty, expr)


@compiler_machinery.register_pass(mutates_CFG=True, analysis_only=False)
class _LoweringPass(typed_passes.NativeLowering):
    _name = "pdifmp_lowering"
    lowering_class = _Lowering


class Pipeline(compiler.Compiler):
    """The usual passes, with the check added to the one that writes the machine code."""

    def define_pipelines(self) -> list[Any]:
        (manager,) = super().define_pipelines()
        place = [one for one, _ in manager.passes].index(typed_passes.NativeLowering)
        manager.passes[place] = _LoweringPass, "lowering, with a check of counts"
        manager.finalize()
        return [manager]
