"""What stands between the Snakefile and the experiments: the config, the plan and the jobs.

config/ → planning → plan → jobs. snakefile.py hands the jobs to the rules, and each rule's command
runs one of steps/ on the saved plan. Only internals.py reaches into Snakemake.
"""
