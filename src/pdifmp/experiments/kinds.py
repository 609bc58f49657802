"""The kinds of experiment. Each is a folder of four modules:

entry.py       `Entry`: its keys in the config, which it resolves to settings, and its size.
simulation.py  `Settings`: what it runs. They are `Panelled` if they are simulated in shards.
table.py       `summarise`, for a panel's shards; or, if it has none, `write`, for its tables.
figure.py      `draw` and `caption`.

A folder is named here and not imported, so that a job loads, and depends on, only its own module.
"""

KINDS = {
    "sweep": "pdifmp.experiments.sweep",
    "distribution": "pdifmp.experiments.distribution",
    "strong_error": "pdifmp.experiments.strong_error",
    "weak_error": "pdifmp.experiments.weak_error",
    "scheme_comparison": "pdifmp.experiments.scheme_comparison",
    "fit": "pdifmp.experiments.fit",
    "sensitivity": "pdifmp.experiments.sensitivity",
    "custom": "pdifmp.experiments.custom",
}
# These have a table that is short enough to print.
PRINTED = "strong_error", "weak_error", "fit", "sensitivity", "custom"
