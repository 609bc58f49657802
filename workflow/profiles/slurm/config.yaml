# snakemake --profile workflow/profiles/slurm
# The rules give each job its threads, memory and run time. See docs/clusters.md.
executor: slurm
jobs: 100
latency-wait: 60 # seconds for a shared disk to show a job's files
# Most shards take seconds, so several share one job of the cluster, which has at most 4 cores.
cores: 4
groups: [simulate_paths=shards, simulate_samples=shards, simulate_variant=shards]
group-components: [shards=8]
# default-resources:
#   slurm_account: my_account
#   slurm_partition: my_partition
