# snakemake --profile workflow/profiles/slurm
# The rules give each job its threads, memory and run time. See docs/clusters.md.
executor: slurm
jobs: 100
latency-wait: 60 # seconds for a shared disk to show a job's files
# default-resources:
#   slurm_account: my_account
#   slurm_partition: my_partition
