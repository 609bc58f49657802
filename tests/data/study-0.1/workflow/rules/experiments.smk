rule simulate_errors:
    """Some paths of one panel of an error study. The folder's name holds a digest of the panel."""
    output:
        "results/cache/{panel}/{first}-{stop}.sample.parquet",
    log:
        "results/logs/{panel}/{first}-{stop}.log",
    wildcard_constraints:
        panel=r"(strong|weak)_error-\w+",
        first=r"\d+",
        stop=r"\d+",
    conda:
        ENVIRONMENT
    threads: threads_for("simulate")
    resources:
        mem_mb=memory("simulate"),
        runtime=minutes("simulate"),
    params:
        order=order("simulate"),
    shell:
        RUN_JOB


# The same for the kinds that also save states.
use rule simulate_errors as simulate_paths with:
    output:
        "results/cache/{panel}/{first}-{stop}.sample.parquet",
        "results/cache/{panel}/{first}-{stop}.states.parquet",
    wildcard_constraints:
        panel=r"(sweep|scheme_comparison)-\w+",
        first=r"\d+",
        stop=r"\d+",


rule tabulate:
    """Join an experiment's shards."""
    input:
        inputs("table"),
    output:
        "results/{name}.parquet",
        "results/{name}.sample.parquet",
    log:
        "results/logs/{name}.table.log",
    wildcard_constraints:
        name=names("table"),
    conda:
        ENVIRONMENT
    resources:
        mem_mb=memory("table"),
        runtime=minutes("table"),
    params:
        order=order("table"),
    shell:
        RUN_JOB
