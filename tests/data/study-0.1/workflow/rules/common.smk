# A rule names its files and takes the rest from its job; see pdifmp/pipeline/jobs.py.

ENVIRONMENT = "../../envs/pdifmp.yaml"
RUN_JOB = "python -m pdifmp.pipeline {threads} {params.order:q} 2>&1 | tee {log:q}"


def job_of(step, wildcards):
    if step == "simulate":
        return JOBS.shard(wildcards.panel, range(int(wildcards.first), int(wildcards.stop)))
    return JOBS.all[step, wildcards.get("name", step)]


def inputs(step):
    return lambda wildcards: job_of(step, wildcards).inputs


def order(step):
    return lambda wildcards: job_of(step, wildcards).order


def threads_for(step):
    return lambda wildcards: job_of(step, wildcards).needs.threads


def memory(step):
    """In MB. Like the minutes, it grows with each attempt under --retries."""
    return lambda wildcards, attempt: attempt * job_of(step, wildcards).needs.mem_mb


def minutes(step):
    return lambda wildcards, attempt: attempt * job_of(step, wildcards).needs.runtime


def names(step):
    return snakefile.one_of(JOBS.names(step))


def caption(wildcards):
    return snakefile.as_rst(". ".join(JOBS.captions[wildcards.name]))
