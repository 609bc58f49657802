# Each rule's command runs one step of the saved plan: {params.pdifmp} is
#     python -P -m pdifmp.pipeline --plan .snakemake/pdifmp/plan-DIGEST.json
# JOBS also knows from the plan what each job reads and needs; see pdifmp/pipeline/rules.py.


wildcard_constraints:
    first=r"\d+",
    stop=r"\d+",


# For rule files of pdifmp 0.1 that an upgrade has kept because they were edited.
globals().update(JOBS.older_names())
