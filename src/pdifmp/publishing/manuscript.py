"""Typeset the user's manuscript with latexmk, and record each file that LaTeX read for it."""

import os
import re
import subprocess
import tempfile
from collections.abc import Collection
from pathlib import Path
from typing import Any

from pdifmp.common import reads
from pdifmp.common.atomic import atomically

_LATEXMK = (
    *("latexmk", "-pdf", "-bibtex", "-jobname=manuscript"),
    *("-norc", "-no-shell-escape"),  # neither a latexmkrc nor the text may run a command
    *("-interaction=nonstopmode", "-halt-on-error"),
    # The PDF's id would hold the scratch folder's name, and \today would change the bytes each day.
    r"-usepretex=\pdftrailerid{}\AtBeginDocument{\def\today{}}",
)
_SETTINGS = {"SOURCE_DATE_EPOCH": "0", "FORCE_SOURCE_DATE": "1", "max_print_line": "10000"}
_OF_TEX = re.compile(r"^/(usr|etc|var)/|/texmf-")
# From the first error of LaTeX or of BibTeX, to where it gives up.
_ERROR = re.compile(r"^([^\n:]+:\d+: |! |.*---line \d+)(?s:.*?)(?=^.*==> Fatal|^\(There w)", re.M)
_WARNING = re.compile(r"^(?:LaTeX|Package natbib) Warning: .*", re.MULTILINE)


def write(source: Path, file: Path, left_over: Collection[Path], digest: str) -> None:
    """Typeset `source` as `file`. Raise if it shows a result that is `left_over` from earlier."""
    with tempfile.TemporaryDirectory() as scratch:
        names = [x for x in _typeset(source, Path(scratch)) if not x.startswith(scratch)]
        pdf = Path(scratch, "manuscript.pdf").read_bytes()
    read = [os.path.relpath(name) for name in names if not _OF_TEX.search(name)]
    if old := [name for name in read if Path(name) in left_over]:
        raise ValueError(f"{source} shows {old[0]}, which the present config does not make")
    reads.note({name: reads.state_of(name) for name in read})
    # The record is known only now. As a comment near the end, it moves no object of the PDF.
    body, keyword, end = pdf.rpartition(b"startxref")
    with atomically(file) as whole:
        whole.write_bytes(body + f"% Keywords {reads.as_text(digest)}\n".encode() + keyword + end)


def _typeset(source: Path, scratch: Path) -> list[str]:
    """Run latexmk with its output in `scratch`, and return the names of the files that it read."""
    searched = {
        name: os.pathsep.join([".", str(source.parent), os.environ.get(name, "")])
        for name in ("TEXINPUTS", "BIBINPUTS", "BSTINPUTS")
    }
    listing = scratch / "dependencies"
    command = [*_LATEXMK, f"-outdir={scratch}", f"-deps-out={listing}", os.path.join(".", source)]
    options: dict[str, Any] = {"encoding": "utf-8", "errors": "backslashreplace", "input": ""}
    options |= {"capture_output": True, "env": os.environ | _SETTINGS | searched}
    done = subprocess.run(command, **options)
    if done.returncode or not (scratch / "manuscript.pdf").exists():
        # Only now, as with this option latexmk fails to make the folders that \include writes to.
        done = subprocess.run([*command, "-g", "-file-line-error"], **options)
        error = _ERROR.search(done.stdout)
        raise ValueError(f"LaTeX cannot typeset {source}:\n{error[0] if error else done.stderr}")
    for warning in _WARNING.findall(done.stdout.rpartition("This is pdfTeX")[2]):
        print(warning)
    return re.findall(r"^ {4}(.+?)\\?$", os.fsdecode(listing.read_bytes()), re.MULTILINE)
