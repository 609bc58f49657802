# snakemake --profile workflow/profiles/generic --cluster-generic-submit-cmd 'COMMAND'
# COMMAND gets the job's script as its last argument, and may use {threads},
# {resources.mem_mb} and {resources.runtime} (minutes). See docs/clusters.md.
executor: cluster-generic
jobs: 100
latency-wait: 60 # seconds for a shared disk to show a job's files
# Most shards take seconds, so several share one job of the cluster, which has at most 4 cores.
cores: 4
groups: [simulate_paths=shards, simulate_samples=shards, simulate_variant=shards]
group-components: [shards=8]
