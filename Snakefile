# config.yaml → results/*.parquet → figures/ and results/report.html

from snakemake.utils import min_version

from pdifmp.pipeline import snakefile

min_version("9.27")


configfile: snakefile.checked_config_file(workflow)


report: "workflow/report/workflow.rst"


JOBS, TARGETS = snakefile.prepare(workflow, config)


include: "workflow/rules/common.smk"
include: "workflow/rules/experiments.smk"
include: "workflow/rules/claims.smk"
include: "workflow/rules/publish.smk"


rule all:
    default_target: True
    input:
        TARGETS,
