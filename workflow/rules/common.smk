# Each rule's command runs one step of the saved plan: {params.pdifmp} is
#     python -P -m pdifmp.pipeline --plan .snakemake/pdifmp/plan-DIGEST.json
# JOBS also knows from the plan what each job reads and needs; see pdifmp/pipeline/rules.py.
#
# A long job writes files whose names hold its digest, and may run anywhere. A short job writes the
# stable names, which are local(), and runs where Snakemake was started.


wildcard_constraints:
    first=r"\d+",
    stop=r"\d+",
    digest="[0-9a-f]{20}",


# For rule files of pdifmp 0.1 that an upgrade has kept because they were edited.
globals().update(JOBS.older_names())
