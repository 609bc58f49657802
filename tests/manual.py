"""Run the manual's examples, and refresh the output and the pictures that its pages show.

A block of `text` that directly follows a block of `python` is what that code prints. A picture that
an example saves is kept in docs/ under the same name. `make examples` refreshes them all, and
`python -m tests.manual docs/fitting.md` those of one page.
"""

import itertools
import os
import re
import sys
import tempfile
from pathlib import Path

from PIL import Image

from tests.workspace import ROOT, run

LIBRARY_PAGES = [
    "README.md",
    "docs/library.md",
    "docs/functions.md",
    "docs/recipes.md",
    "docs/hidden-jump.md",
    "docs/fitting.md",
    "docs/data-files.md",
    "docs/sensitivity.md",
]
# These pages are a series of shell commands, which end in the named figure.
TUTORIALS = {
    "docs/own-model.md": "gene_feedback.png",
    "docs/own-scheme.md": "taming.png",
    "docs/own-data.md": "plague.png",
}

EXAMPLE = re.compile(r"^(```python\n.*?^```\n)(?:\n```text\n(.*?)^```\n)?", re.M | re.S)
START, END = "<example>", "</example>"
LARGEST_PICTURE = 1100, 1100  # in pixels


def text_of(page):
    return (ROOT / page).read_text(encoding="utf-8")


def blocks(page):
    """Return the language and the text of each fenced block."""
    return re.findall(r"^```(\w+)\n(.*?)^```", text_of(page), re.M | re.S)


def shown_on(page):
    """Return the output that the page shows for each of its Python examples."""
    return [output for _, output in EXAMPLE.findall(text_of(page))]


def printed_in(log):
    """Return what each Python example printed, warnings included, from the log of a whole page."""
    log = re.sub(
        r"\s*^.*% \|.*gone, .* left\n+", "\n", log, flags=re.M
    )  # a slow machine's progress
    return re.findall(f"^{START}\n(.*?)^{END}\n", log, re.M | re.S)


def between_markers(code):
    return f"print({START!r})\n{code}print({END!r})\n"


def run_python_of(page, folder):
    """Run a page's Python examples as one program, and return its log."""
    examples = [between_markers(text) for language, text in blocks(page) if language == "python"]
    return run([sys.executable, "-u", "-c", "".join(examples)], cwd=folder)


def steps_of(page):
    """Return a tutorial's blocks as shell commands."""
    steps = []
    for language, text in blocks(page):
        if language == "sh":
            steps.append(text)
        elif language == "python":
            steps.append(f"python -u - <<'END'\n{between_markers(text)}END\n")
        elif language == "snakemake":
            steps.append(f"cat >> Snakefile <<'END'\n{text}END\n")
    return steps


def follow(steps, folder):
    """Run shell commands one after another, and return their log."""
    path = os.pathsep.join([os.path.dirname(sys.executable), os.environ["PATH"]])
    return run(["bash", "-e", "-c", "".join(steps)], cwd=folder, env=os.environ | {"PATH": path})


def write_output(page, log):
    """Put what each example printed below it on the page."""
    outputs = iter(printed_in(log))

    def with_output(example):
        output = re.sub(r" +$", "", next(outputs), flags=re.M)
        return f"{example[1]}\n```text\n{output}```\n" if output else example[1]

    (ROOT / page).write_text(EXAMPLE.sub(with_output, text_of(page)), encoding="utf-8")


def keep_picture(file):
    """Copy a picture to docs/, with fewer pixels and colours so that it is small."""
    picture = Image.open(file).convert("RGB")
    picture.thumbnail(LARGEST_PICTURE, Image.Resampling.LANCZOS)
    picture.quantize(128, Image.Quantize.MAXCOVERAGE).save(ROOT / "docs" / file.name, optimize=True)


def refresh_library_page(page, folder):
    write_output(page, run_python_of(page, folder))
    for file in folder.glob("*.png"):
        keep_picture(file)


def refresh_tutorial(page, folder):
    # Each tutorial goes on to edit its files, but shows the figure from before that.
    steps = itertools.takewhile(lambda step: not step.startswith("sed "), steps_of(page))
    write_output(page, follow(steps, folder))
    keep_picture(folder / "study/figures" / TUTORIALS[page])


def refresh_papers_study(folder):
    """Refresh what comes from the paper's study. Its rule graph needs Graphviz."""
    fibres = "--configfile workflow/examples/glioma_fibres.yaml"
    steps = [
        "set -o pipefail\npdifmp init .\n",
        # The rule `all` only lists the targets, and its arrows would hide the others.
        r"""snakemake --rulegraph | grep -vE '^\s0\[|-> 0$' | dot -Tpng -o rulegraph.png""" + "\n",
        "snakemake figures/glioma_lambda0.png --cores 1\n",
        f"snakemake figures/glioma_fibres.png --cores 1 {fibres}\n",
    ]
    follow(steps, folder)
    write_output("docs/data-format.md", run_python_of("docs/data-format.md", folder))
    for name in ("rulegraph.png", "figures/glioma_lambda0.png", "figures/glioma_fibres.png"):
        keep_picture(folder / name)


def main(pages):
    for page in pages or [*LIBRARY_PAGES, *TUTORIALS, "docs/workflow.md"]:
        print(page, flush=True)
        with tempfile.TemporaryDirectory() as name:
            if page in LIBRARY_PAGES:
                refresh_library_page(page, Path(name))
            elif page in TUTORIALS:
                refresh_tutorial(page, Path(name))
            elif page == "docs/workflow.md":
                refresh_papers_study(Path(name))
            else:
                sys.exit(f"{page} is not among the pages with output or pictures to refresh")


if __name__ == "__main__":
    main(sys.argv[1:])
