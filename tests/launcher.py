"""Start commands from one warm process. Imports and first calls are most of a short run's time.

Each line of input is a command, which a new fork runs as its entry point would. The answer is
its exit code.
"""

import atexit
import gc
import json
import os
import sys
import traceback

import snakemake.cli
from snakemake.workflow import Workflow

import pdifmp.pipeline.cli
import pdifmp.pipeline.snakefile
from tests.plans import jobs_for

PROGRAMS = {"snakemake": snakemake.cli.main, "pdifmp": pdifmp.pipeline.cli.main}


def run(words, folder, output):
    os.chdir(folder)
    Workflow._rundir = folder  # Snakemake notes it when it is imported
    sys.argv = words
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    for stream in (1, 2):
        os.dup2(os.open(output, os.O_WRONLY | os.O_APPEND), stream)
    try:
        PROGRAMS[words[0]]()
    except SystemExit as stop:
        if isinstance(stop.code, str):
            print(stop.code, file=sys.stderr)
        return int(bool(stop.code))
    except BaseException:
        traceback.print_exc()
        return 1
    return 0


if __name__ == "__main__":
    snakemake.cli.get_argument_parser()
    jobs_for("claims: null")
    gc.freeze()
    for line in sys.stdin:
        if not (child := os.fork()):
            atexit._clear()  # the command's own handlers run, and this process's do not
            code = run(*json.loads(line))
            atexit._run_exitfuncs()
            os._exit(code)
        print(os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]))
