"""python one_node_slurm.py SCRATCH COMMAND...: run a command beside a Slurm of its own.

This needs root on Debian 12, with apt's package lists fetched. It installs nothing: Slurm is
unpacked into SCRATCH. The daemons and the command see no network but their own loopback.
"""

import os
import shlex
import subprocess
import sys
import time
from contextlib import ExitStack
from pathlib import Path

PACKAGES = ("slurmctld", "slurmd", "slurm-client", "munge")
CLIENTS = (
    "sacct",
    "sacctmgr",
    "sbatch",
    "scancel",
    "scontrol",
    "sinfo",
    "squeue",
    "srun",
    "sshare",
)


def output_of(*command, **options):
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True, **options).stdout


def unpack(scratch):
    plan = output_of("apt-get", "--simulate", "install", "--no-install-recommends", *PACKAGES)
    missing = {line.split()[1] for line in plan.splitlines() if line.startswith("Inst ")}
    output_of("apt-get", "download", *missing.union(PACKAGES), cwd=scratch)
    for package in scratch.glob("*.deb"):
        output_of("dpkg-deb", "--extract", package, scratch)


def configure(scratch):
    (plugins,) = scratch.glob("usr/lib/*/slurm-wlm")
    config, programs = scratch / "slurm.conf", scratch / "programs"
    settings = {
        "ClusterName": "test",
        "SlurmctldHost": "localhost(127.0.0.1)",
        "CommunicationParameters": "NoCtldInAddrAny,NoInAddrAny",
        "SlurmUser": "root",
        "AuthInfo": f"socket={scratch}/munge",
        "PluginDir": plugins,
        **dict.fromkeys(("StateSaveLocation", "SlurmdSpoolDir"), scratch),
        **{f"{name}PidFile": scratch / f"{name}.pid" for name in ("Slurmctld", "Slurmd")},
        "ProctrackType": "proctrack/linuxproc",  # no control groups
        "MailProg": "/bin/true",
        "SelectType": "select/cons_tres",
        "SelectTypeParameters": "CR_CPU_Memory",
        "SchedulerParameters": "batch_sched_delay=0",
        "SlurmdParameters": "config_overrides",
        "MinJobAge": 3600,  # without accounting, squeue is the only record of a finished job
        "NodeName": "localhost NodeAddr=127.0.0.1 CPUs=2 RealMemory=4000",
        "PartitionName": "all Nodes=localhost Default=YES",
    }
    config.write_text("".join(f"{key}={value}\n" for key, value in settings.items()))

    programs.mkdir()
    for name in CLIENTS:  # Snakemake clears SLURM_* inside a job, so each client sets it again
        real = shlex.join(["env", f"SLURM_CONF={config}", str(scratch / "usr/bin" / name)])
        (programs / name).write_text(f'#!/bin/sh\nexec {real} "$@"\n')
        (programs / name).chmod(0o755)
    for name in ("slurmctld", "slurmd", "slurmstepd"):  # which insist on these names
        (programs / name).symlink_to(scratch / "usr/sbin" / f"{name}-wlm")
    os.environ["SLURM_CONF"] = str(config)
    os.environ["LD_LIBRARY_PATH"] = f"{plugins}:{plugins.parent}"
    os.environ["PATH"] = f"{programs}:{scratch}/usr/sbin:{os.environ['PATH']}"


def wait_until(what, ready):
    for _ in range(120):
        if ready():
            return
        time.sleep(0.5)
    sys.exit(f"{what} did not start; see the logs in the scratch folder")


def serve(scratch, command):
    output_of("ip", "link", "set", "lo", "up")
    # The resolver ignores IPv4 while 127.0.0.1 is the only such address.
    output_of("ip", "address", "add", "127.0.0.2/8", "dev", "lo")
    configure(scratch)
    with ExitStack() as running:

        def start(*daemon):
            log = running.enter_context((scratch / f"{daemon[0]}.log").open("w"))
            process = running.enter_context(subprocess.Popen(daemon, stdout=log, stderr=log))
            running.callback(process.terminate)

        output_of("mungekey", "--create", f"--keyfile={scratch}/key")
        files = (f"--{name}-file={scratch}/{name}" for name in ("key", "pid", "seed"))
        # --force: pytest's folders are private, which suits a cluster of one user.
        start("munged", "--foreground", "--force", f"--socket={scratch}/munge", *files)
        wait_until("munge", (scratch / "munge").exists)
        start("slurmctld", "-D")
        start("slurmd", "-D", "-N", "localhost", "-d", f"{scratch}/programs/slurmstepd")
        wait_until("Slurm", lambda: "idle" in subprocess.getoutput("sinfo --noheader"))
        running.callback(subprocess.run, ["scancel", "--user=root"])
        return subprocess.run(command).returncode


if __name__ == "__main__":
    if sys.argv[1] == "--isolated":
        sys.exit(serve(Path(sys.argv[2]), sys.argv[3:]))
    if os.geteuid() != 0:
        sys.exit(__doc__)
    unpack(Path(sys.argv[1]))
    os.execvp(
        "unshare", ["unshare", "--net", sys.executable, __file__, "--isolated", *sys.argv[1:]]
    )
