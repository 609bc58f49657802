rule simulate_paths:
    """The paths from first to before stop, of one panel. Its name holds a digest of its settings."""
    output:
        sample="results/cache/{panel}/{first}-{stop}.sample.parquet",
        states="results/cache/{panel}/{first}-{stop}.states.parquet",
    log:
        "results/logs/{panel}/{first}-{stop}.log",
    wildcard_constraints:
        panel=JOBS.panels("sample", "states"),
    threads: JOBS.threads("simulate")
    resources:
        mem_mb=JOBS.mem_mb("simulate"),
        runtime=JOBS.runtime("simulate"),
    params:
        pdifmp=JOBS.program,
    shell:
        "{params.pdifmp} simulate {wildcards.panel} {wildcards.first} {wildcards.stop} "
        "--threads {threads} --output {output} --log {log}"


rule simulate_errors:
    """The same for the kinds that keep no states: the errors, and distributions."""
    output:
        sample="results/cache/{panel}/{first}-{stop}.sample.parquet",
    log:
        "results/logs/{panel}/{first}-{stop}.log",
    wildcard_constraints:
        panel=JOBS.panels("sample"),
    priority: 1  # they are the longest jobs
    threads: JOBS.threads("simulate")
    resources:
        mem_mb=JOBS.mem_mb("simulate"),
        runtime=JOBS.runtime("simulate"),
    params:
        pdifmp=JOBS.program,
    shell:
        "{params.pdifmp} simulate {wildcards.panel} {wildcards.first} {wildcards.stop} "
        "--threads {threads} --output {output} --log {log}"


rule tabulate:
    """Join the shards of an experiment's panels."""
    input:
        shards=JOBS.reads("table"),
    output:
        table="results/{name}.parquet",
        sample="results/{name}.sample.parquet",
    log:
        "results/logs/{name}.table.log",
    wildcard_constraints:
        name=JOBS.named("table"),
    resources:
        mem_mb=JOBS.mem_mb("table"),
        runtime=JOBS.runtime("table"),
    params:
        pdifmp=JOBS.program,
    shell:
        "{params.pdifmp} table {wildcards.name} --output {output} --log {log}"
