rule summarise_sweeps:
    """The range of x in every panel of the glioma sweeps."""
    input:
        sweeps=JOBS.reads("summary"),
    output:
        table=local("results/{name}.parquet"),
    log:
        local("results/logs/{name}.table.log"),
    wildcard_constraints:
        name=JOBS.named("summary"),
    localrule: True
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
        data=JOBS.given("variant"),
    output:
        samples=temp("results/cache/made-{digest}/{name}.parquet"),
    log:
        "results/logs/made-{digest}/{name}.log",
    benchmark:
        "results/logs/made-{digest}/{name}.tsv"
    wildcard_constraints:
        name=JOBS.named("variant"),
    threads: JOBS.threads("variant")
    resources:
        mem_mb=JOBS.mem_mb("variant"),
        runtime=JOBS.runtime("variant"),
    params:
        pdifmp=JOBS.program,
    shell:
        "{params.pdifmp} variant {wildcards.name} --threads {threads} "
        "--output {output:q} --log {log:q}"


rule publish_variant:
    """Give a variant's samples their stable name."""
    input:
        made=JOBS.made("variant"),
    output:
        samples=local("results/variants/{name}.parquet"),
    log:
        local("results/logs/{name}.variant.log"),
    wildcard_constraints:
        name=JOBS.named("variant"),
    localrule: True
    params:
        pdifmp=JOBS.program,
    shell:
        "{params.pdifmp} variant {wildcards.name} --publish --log {log}"


rule judge_claims:
    """Measure the claims, and give each its verdict."""
    input:
        tables_and_variants=JOBS.reads("claims"),
    output:
        claims=report(
            local("results/claims.csv"), caption="../report/claims.rst", category="Claims"
        ),
        evidence=report(
            local("results/evidence.csv"), caption="../report/evidence.rst", category="Claims"
        ),
        both=local("results/claims.parquet"),
    log:
        local("results/logs/claims.log"),
    localrule: True
    resources:
        mem_mb=JOBS.mem_mb("claims"),
        runtime=JOBS.runtime("claims"),
    params:
        pdifmp=JOBS.program,
    shell:
        "{params.pdifmp} claims --output {output} --log {log}"
