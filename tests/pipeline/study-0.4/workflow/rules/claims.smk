rule summarise_sweeps:
    """The range of x in every panel of the glioma sweeps."""
    input:
        sweeps=JOBS.reads("summary"),
    output:
        table="results/{name}.parquet",
    log:
        "results/logs/{name}.table.log",
    wildcard_constraints:
        name=JOBS.named("summary"),
    resources:
        mem_mb=JOBS.mem_mb("summary"),
        runtime=JOBS.runtime("summary"),
    params:
        pdifmp=JOBS.program,
    shell:
        "{params.pdifmp} summary {wildcards.name} --output {output} --log {log}"


rule simulate_variant:
    """The glioma experiments again, with another of the choices that the paper leaves open."""
    input:
        JOBS.reads("variant"),  # no files: it starts from the plan alone
    output:
        samples="results/variants/{name}.parquet",
    log:
        "results/logs/{name}.variant.log",
    wildcard_constraints:
        name=JOBS.named("variant"),
    threads: JOBS.threads("variant")
    resources:
        mem_mb=JOBS.mem_mb("variant"),
        runtime=JOBS.runtime("variant"),
    params:
        pdifmp=JOBS.program,
    shell:
        "{params.pdifmp} variant {wildcards.name} --threads {threads} --output {output} --log {log}"


rule judge_claims:
    """Measure the paper's claims, and give each its verdict."""
    input:
        tables_and_variants=JOBS.reads("claims"),
    output:
        claims=report("results/claims.csv", caption="../report/claims.rst", category="Claims"),
        evidence=report("results/evidence.csv", caption="../report/evidence.rst", category="Claims"),
        both="results/claims.parquet",
    log:
        "results/logs/claims.log",
    resources:
        mem_mb=JOBS.mem_mb("claims"),
        runtime=JOBS.runtime("claims"),
    params:
        pdifmp=JOBS.program,
    shell:
        "{params.pdifmp} claims --output {output} --log {log}"
