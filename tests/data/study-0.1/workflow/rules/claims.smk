rule summarise_sweeps:
    """The range of x in every panel of the glioma sweeps."""
    input:
        inputs("summary"),
    output:
        "results/{name}.parquet",
    log:
        "results/logs/{name}.table.log",
    wildcard_constraints:
        name=names("summary"),
    conda:
        ENVIRONMENT
    resources:
        mem_mb=memory("summary"),
        runtime=minutes("summary"),
    params:
        order=order("summary"),
    shell:
        RUN_JOB


rule simulate_variant:
    """The glioma experiments again, from another start or with another kernel."""
    input:
        inputs("variant"),
    output:
        "results/variants/{name}.parquet",
    log:
        "results/logs/{name}.variant.log",
    wildcard_constraints:
        name=names("variant"),
    conda:
        ENVIRONMENT
    threads: threads_for("variant")
    resources:
        mem_mb=memory("variant"),
        runtime=minutes("variant"),
    params:
        order=order("variant"),
    shell:
        RUN_JOB


rule judge_claims:
    """Measure the paper's claims, and give each its verdict."""
    input:
        inputs("claims"),
    output:
        report("results/claims.csv", caption="../report/claims.rst", category="Claims"),
        report("results/evidence.csv", caption="../report/evidence.rst", category="Claims"),
        "results/claims.parquet",
    log:
        "results/logs/claims.log",
    conda:
        ENVIRONMENT
    resources:
        mem_mb=memory("claims"),
        runtime=minutes("claims"),
    params:
        order=order("claims"),
    shell:
        RUN_JOB
