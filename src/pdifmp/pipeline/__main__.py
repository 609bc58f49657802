"""python -m pdifmp.pipeline THREADS ORDER: run one job. The rules call this."""

import json
import os
import shlex
import sys

from pdifmp.errors import SimulationError
from pdifmp.pipeline import OPTIONS_VARIABLE, steps
from pdifmp.common.storage import DamagedFileError


def main(threads: str, text: str) -> str | None:
    order = json.loads(text)
    try:
        getattr(steps, order["step"])(order, int(threads))
    except DamagedFileError as error:
        file, options = shlex.quote(os.fspath(error.file)), os.environ.get(OPTIONS_VARIABLE, "")
        command = f"snakemake {file} --cores 1 --force {options}".strip()
        return f"error: {error}. Rebuild it with:\n    {command}"
    except (ValueError, SimulationError) as error:
        return f"error: {error}"
    return None


sys.exit(main(*sys.argv[1:]))
