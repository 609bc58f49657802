"""What stands between the Snakefile and the experiments: the config, the plan and the jobs.

reading → config → planning → plan → jobs. snakefile.py hands the jobs to the rules, and each rule's
command runs one of steps.py on the saved plan.
"""

PLAN_VARIABLE = "PDIFMP_PLAN"  # the plan's file, for the rules of pdifmp 0.1
