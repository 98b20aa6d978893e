"""Decides what the service does when it starts: go on with the stored job, or begin the config's."""

import logging
from pathlib import Path

from msgspec.structs import replace

from appliance.runtime.control.requests import Start
from appliance.runtime.problems import Kind
from appliance.runtime.supervisor.job import Job
from appliance.runtime.supervisor.store import Break, JobStore
from appliance.runtime.supervisor.supervisor import Supervisor
from appliance.storage.recover import recover_latest

log = logging.getLogger(__name__)


def boot(supervisor: Supervisor, store: JobStore) -> Break | None:
    """Gives the break after which a job was resumed, if one was. It repairs folders, so it may be slow."""
    job, cause = store.load_job() or (None, None)
    repair_latest(supervisor)
    automatic = _automatic_job(supervisor)
    if job and job.is_automatic and not (automatic and _is_alike(job, automatic)):
        job = cause = None
    if job and not job.is_done:
        is_late = job.has_expired(job.mode)
        if cause is not Break.RESTART and (job.folder or any(each.folder for each in job.wearables.values())):
            what = "a power cut" if cause is Break.POWER_CUT else "a crash"
            outcome = "It was too late to go on." if is_late else "It went on in a new folder."
            supervisor.problems.report(
                Kind.RESUMED, text := f"The {job.mode} run was cut by {what}. {outcome}"
            )
            log.warning("%s", text)
        if not is_late:
            supervisor.start(job)
            return cause
    supervisor.start(automatic) if automatic else supervisor.stop()
    return None


def repair_latest(supervisor: Supervisor) -> None:
    """A crash can leave a folder open that no job names."""
    for place in filter(None, (Path(supervisor.config.run.out), supervisor.resources.spare_place)):
        recover_latest(place, 2 * len(supervisor.slots))


def _automatic_job(supervisor: Supervisor) -> Job | None:
    config = supervisor.config
    mode = config.run.mode if supervisor.is_base else config.unit.boot_mode
    return None if mode == "none" else replace(supervisor.new_job(Start(mode)), is_automatic=True)


def _is_alike(one: Job, other: Job) -> bool:
    return (one.mode, one.protocol) == (other.mode, other.protocol)
