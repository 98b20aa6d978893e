"""Decides what the service does when it starts: go on with the stored job, or begin the config's."""

import logging

from msgspec.structs import replace

from appliance import moment
from appliance.config.modes import MODES
from appliance.runtime import local_time
from appliance.runtime.control.requests import Start
from appliance.runtime.problems import Kind
from appliance.runtime.supervisor.job import Job
from appliance.runtime.supervisor.store import Break, JobStore
from appliance.runtime.supervisor.supervisor import Supervisor
from appliance.storage.recover import recover_latest

log = logging.getLogger(__name__)


def boot(supervisor: Supervisor, store: JobStore) -> Break | None:
    """Gives the break after which a job was resumed, if one was. It repairs folders, so it may be slow."""
    local_time.load_phone_clock(store.folder)
    resumed = _take_up_job(supervisor, store)
    alarm = store.alarm
    # An alarm that was turned off holds only for the job that it was turned off in.
    if resumed in (Break.CRASH, Break.RESTART) or (alarm and (resumed or not alarm.is_off)):
        supervisor.alarm.restore(alarm)
    return resumed


def _take_up_job(supervisor: Supervisor, store: JobStore) -> Break | None:
    job, cause = store.load_job() or (None, None)
    repair_latest(supervisor)
    automatic = _automatic_job(supervisor)
    if job and job.is_automatic and not (automatic and _is_alike(job, automatic)):
        job = cause = None
    if job and (supervisor.is_base or not job.is_done):
        is_late = job.has_expired(job.mode)
        if text := _interruption(job, cause, is_late):
            supervisor.problems.report(Kind.RESUMED, text)
            log.warning("%s", text)
            for number in job.open_folders:
                job = job.with_progress(number, replace(job.progress(number), interruption=text))
        if not is_late:
            supervisor.start(_for_any_day(job) if cause is Break.POWER_CUT else job)
            return cause
    supervisor.start(automatic) if automatic else supervisor.stop()
    return None


def repair_latest(supervisor: Supervisor) -> None:
    """A crash can leave a folder open that no job names."""
    for place in supervisor.resources.places:
        recover_latest(place, 2 * len(supervisor.slots))


def _interruption(job: Job, cause: Break | None, is_late: bool) -> str | None:
    """What to tell. A unit that starts by itself is often just switched off at the wall."""
    is_usual = cause is Break.POWER_CUT and job.is_automatic and not MODES[job.mode].is_night
    if cause is Break.RESTART or is_usual or not job.open_folders:
        return None
    what = "a power cut" if cause is Break.POWER_CUT else "a crash"
    outcome = "It was too late to go on." if is_late else "It went on in a new folder."
    return f"The {job.mode} run was cut by {what}. {outcome}"


def _for_any_day(job: Job) -> Job:
    """The job after a power cut, which may have lasted a day unless the clock was set before and after."""
    is_certain = job.seen and job.seen.synchronised and moment.now().synchronised
    if MODES[job.mode].is_night and job.whole_s and not is_certain:  # The next night needs the whole time.
        return replace(job, duration_s=job.whole_s + job.done_s)
    if job.is_automatic:  # Whoever switches it on expects it to run, and may have no phone to resume it.
        return replace(job, is_paused=False)
    return job


def _automatic_job(supervisor: Supervisor) -> Job | None:
    config = supervisor.config
    mode = config.run.mode if supervisor.is_base else config.unit.boot_mode
    return None if mode == "none" else replace(supervisor.new_job(Start(mode)), is_automatic=True)


def _is_alike(one: Job, other: Job) -> bool:
    return (one.mode, one.protocol) == (other.mode, other.protocol)
