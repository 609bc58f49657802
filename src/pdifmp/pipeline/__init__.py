"""The layer between the Snakefile and the experiments: the config, the plan and the jobs.

config/ reads and checks the config. planning.py resolves it into a `Plan`, from which jobs.py
derives each job's files and digest. snakefile.py hands those jobs to the rules, and each rule's
command runs one module of steps/ on the saved plan. Only internals.py reaches into Snakemake.
"""
