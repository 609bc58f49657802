rule draw:
    """A figure, from its tables alone."""
    input:
        inputs("figure"),
    output:
        "figures/{name}.pdf",
        report("figures/{name}.png", caption="../report/figure.rst", category="Figures"),
    log:
        "results/logs/{name}.figure.log",
    wildcard_constraints:
        name=names("figure"),
    conda:
        ENVIRONMENT
    resources:
        mem_mb=memory("figure"),
        runtime=minutes("figure"),
    params:
        order=order("figure"),
        caption=caption,
    shell:
        RUN_JOB


rule write_report:
    """One self-contained page with the claims and every figure."""
    input:
        inputs("report"),
    output:
        "results/report.html",
    log:
        "results/logs/report.log",
    conda:
        ENVIRONMENT
    resources:
        mem_mb=memory("report"),
        runtime=minutes("report"),
    params:
        order=order("report"),
    shell:
        RUN_JOB
