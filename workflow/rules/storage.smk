rule stage:
    """A copy of one of the user's files, which a long job then fetches from storage."""
    input:
        JOBS.original,
    output:
        temp("results/cache/staged/{key}"),
    log:
        local("results/logs/staged/{key}.log"),
    localrule: True
    shell:
        "cp {input:q} {output:q} 2> {log}"


if JOBS.uses_storage(rules.stage.output[0]):

    rule store:
        """A copy of a result in storage, where a typed target or a user's rule looks for it."""
        input:
            local("{file}"),
        output:
            "{file}",
        log:
            local("results/logs/stored/{file}.log"),
        wildcard_constraints:
            file=JOBS.published(),
        localrule: True
        shell:
            "cp {input:q} {output:q} 2> {log:q}"
