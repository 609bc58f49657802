# config.yaml → results/*.parquet → figures/ and results/report.html

from snakemake.utils import min_version

from pdifmp.pipeline import snakefile

min_version("9.13.3")


configfile: snakefile.checked_config_file(workflow, config)


JOBS = snakefile.planned(workflow, config)


# A job elsewhere finds the plan by this variable. As a config file, it needs no shared disk.
envvars:
    "PDIFMP_PLAN",


configfile: JOBS.plan_file


JOBS.restore(config)


report: "workflow/report/workflow.rst"


include: "workflow/rules/common.smk"
include: "workflow/rules/storage.smk"
include: "workflow/rules/experiments.smk"
include: "workflow/rules/claims.smk"
include: "workflow/rules/publish.smk"


rule all:
    default_target: True
    input:
        JOBS.targets,
