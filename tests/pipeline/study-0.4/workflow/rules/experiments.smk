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


rule simulate_samples:
    """The same for the kinds that keep only a sample, and no states over time."""
    name:
        JOBS.rule_name("simulate_samples")  # or its released name, where a user says that
    output:
        sample="results/cache/{panel}/{first}-{stop}.sample.parquet",
    log:
        "results/logs/{panel}/{first}-{stop}.log",
    wildcard_constraints:
        panel=JOBS.panels("sample"),
    priority: 1  # they are the longest shards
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


rule compute_table:
    """The one table of an experiment that is not split into shards."""
    input:
        data=ancient(JOBS.reads("compute")),  # what a file holds reruns the job, not its date
    output:
        table="results/{name}.parquet",
    log:
        "results/logs/{name}.table.log",
    wildcard_constraints:
        name=JOBS.named("compute", outputs=1),
    priority: 2  # one such job cannot be split, so it must not be left until last
    threads: JOBS.threads("compute")
    resources:
        mem_mb=JOBS.mem_mb("compute"),
        runtime=JOBS.runtime("compute"),
    params:
        pdifmp=JOBS.program,
    shell:
        "{params.pdifmp} compute {wildcards.name} --threads {threads} --output {output} --log {log}"


rule compute_sample:
    """The same for the kinds that keep a sample too, as a fit does."""
    input:
        data=ancient(JOBS.reads("compute")),  # what a file holds reruns the job, not its date
    output:
        table="results/{name}.parquet",
        sample="results/{name}.sample.parquet",
    log:
        "results/logs/{name}.table.log",
    wildcard_constraints:
        name=JOBS.named("compute", outputs=2),
    priority: 10  # above the sum of four other jobs, as a fit may want four cores at once
    threads: JOBS.threads("compute")
    resources:
        mem_mb=JOBS.mem_mb("compute"),
        runtime=JOBS.runtime("compute"),
    params:
        pdifmp=JOBS.program,
    shell:
        "{params.pdifmp} compute {wildcards.name} --threads {threads} --output {output} --log {log}"
