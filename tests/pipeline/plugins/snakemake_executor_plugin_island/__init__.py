"""An executor for tests that, like a cloud's, starts each job in an empty folder of its own."""

import os
import subprocess
import tempfile

from snakemake_interface_executor_plugins.executors.base import SubmittedJobInfo
from snakemake_interface_executor_plugins.executors.remote import RemoteExecutor
from snakemake_interface_executor_plugins.settings import CommonSettings

common_settings = CommonSettings(
    non_local_exec=True,
    implies_no_shared_fs=True,
    job_deploy_sources=True,
    pass_default_storage_provider_args=True,
    pass_envvar_declarations_to_cmd=False,
    auto_deploy_default_storage_provider=False,
)
# What a node's image would set. Everything else must come from Snakemake.
OF_THE_IMAGE = "PATH", "HOME", "PYTHONPATH", "PDIFMP_CACHE_DIR", "AWS_"


class Executor(RemoteExecutor):
    def run_job(self, job):
        folder = tempfile.mkdtemp(dir=os.environ["ISLANDS"])
        image = {name: x for name, x in os.environ.items() if name.startswith(OF_THE_IMAGE)}
        command, environment = self.format_job_exec(job), image | dict(self.envvars())
        process = subprocess.Popen(command, shell=True, cwd=folder, env=environment)
        self.report_job_submission(SubmittedJobInfo(job, aux={"process": process}))

    async def check_active_jobs(self, active_jobs):
        for submitted in active_jobs:
            match submitted.aux["process"].poll():
                case None:
                    yield submitted
                case 0:
                    self.report_job_success(submitted)
                case _:
                    self.report_job_error(submitted)

    def cancel_jobs(self, active_jobs):
        for submitted in active_jobs:
            submitted.aux["process"].terminate()
