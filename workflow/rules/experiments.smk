rule simulate_paths:
    """The paths from first to before stop, of one panel. Its name holds a digest of its settings."""
    input:
        data=JOBS.given("simulate"),
    output:
        sample="results/cache/{panel}/{first}-{stop}.sample.parquet",
        states="results/cache/{panel}/{first}-{stop}.states.parquet",
    log:
        "results/logs/{panel}/{first}-{stop}.log",
    benchmark:
        "results/logs/{panel}/{first}-{stop}.tsv"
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
        "--threads {threads} --output {output:q} --log {log:q}"


rule simulate_samples:
    """The same for the kinds that keep only a sample, and no states over time."""
    name:
        JOBS.rule_name("simulate_samples")  # or its released name, where a user says that
    input:
        data=JOBS.given("simulate"),
    output:
        sample="results/cache/{panel}/{first}-{stop}.sample.parquet",
    log:
        "results/logs/{panel}/{first}-{stop}.log",
    benchmark:
        "results/logs/{panel}/{first}-{stop}.tsv"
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
        "--threads {threads} --output {output:q} --log {log:q}"


rule tabulate:
    """Join the shards of an experiment's panels."""
    input:
        shards=JOBS.reads("table"),
    output:
        table=local("results/{name}.parquet"),
        sample=local("results/{name}.sample.parquet"),
    log:
        local("results/logs/{name}.table.log"),
    wildcard_constraints:
        name=JOBS.named("table"),
    localrule: True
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
        data=JOBS.given("compute"),
    output:
        table=temp("results/cache/made-{digest}/{name}.parquet"),
    log:
        "results/logs/made-{digest}/{name}.log",
    benchmark:
        "results/logs/made-{digest}/{name}.tsv"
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
        "{params.pdifmp} compute {wildcards.name} --threads {threads} "
        "--output {output:q} --log {log:q}"


rule compute_sample:
    """The same for the kinds that keep a sample too, as a fit does."""
    input:
        data=JOBS.given("compute"),
    output:
        table=temp("results/cache/made-{digest}/{name}.parquet"),
        sample=temp("results/cache/made-{digest}/{name}.sample.parquet"),
    log:
        "results/logs/made-{digest}/{name}.log",
    benchmark:
        "results/logs/made-{digest}/{name}.tsv"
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
        "{params.pdifmp} compute {wildcards.name} --threads {threads} "
        "--output {output:q} --log {log:q}"


rule publish_table:
    """Give such a table its stable name."""
    input:
        made=JOBS.made("compute"),
    output:
        table=local("results/{name}.parquet"),
    log:
        local("results/logs/{name}.table.log"),
    wildcard_constraints:
        name=JOBS.named("compute", outputs=1),
    localrule: True
    params:
        pdifmp=JOBS.program,
    shell:
        "{params.pdifmp} compute {wildcards.name} --publish --log {log}"


rule publish_sample:
    """The same for a table with its sample."""
    input:
        made=JOBS.made("compute"),
    output:
        table=local("results/{name}.parquet"),
        sample=local("results/{name}.sample.parquet"),
    log:
        local("results/logs/{name}.table.log"),
    wildcard_constraints:
        name=JOBS.named("compute", outputs=2),
    localrule: True
    params:
        pdifmp=JOBS.program,
    shell:
        "{params.pdifmp} compute {wildcards.name} --publish --log {log}"
