"""What stands between the Snakefile and the experiments: the config, the plan and the jobs."""

# Tells a job how Snakemake was called, so that an error can give a command to paste.
OPTIONS_VARIABLE = "PDIFMP_SNAKEMAKE_OPTIONS"
