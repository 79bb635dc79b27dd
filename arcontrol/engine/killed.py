"""What a killed run's journal says of its board, for a port whose own record is gone or names no job."""

from pathlib import Path

from arcontrol.storage.datafile import DataFile
from arcontrol.storage.journal import journal_path
from drivers.arc_one.open_job import ANY_JOB, ANY_PLAIN_JOB, NO_JOB, OpenJob, canonical

# The protocols that send no waveform, and no pulse on a whole bit line.
_PLAIN = {
    "read",
    "pulse",
    "form",
    "classify",
    "thresholds",
    "volatility",
    "endurance",
    "retention",
    "iv",
    "fit",
}
_PLAIN |= {"switch-search", "converge", "multistate", "constant-bias", "contact", "wait", "select"}


def suspected_job(file: DataFile | None, port: str) -> OpenJob | None:
    if not (file and journal_path(file.path).exists()) or _is_another_device(file, port):
        return None
    unfinished = [run for run in file.runs if not run.ended]
    if not unfinished:
        return NO_JOB
    if any(run.protocol not in _PLAIN for run in unfinished):
        return ANY_JOB
    longest = max((run.declared().longest_pulse() for run in unfinished), default=0.0)
    return ANY_PLAIN_JOB._replace(seconds=ANY_PLAIN_JOB.seconds + longest)


def _is_another_device(file: DataFile, port: str) -> bool:
    """Or the same one, plugged in again since."""
    if canonical(port) != canonical(file.meta.get("port", "")):
        return True
    device = Path(canonical(port))
    return port.startswith("/") and device.exists() and device.stat().st_ctime > _last_written(file)


def _last_written(file: DataFile) -> float:
    """A reader of the journal may leave an empty log beside it."""
    journal = journal_path(file.path)
    log = journal.with_name(journal.name + "-wal")
    return max(
        path.stat().st_mtime for path in (journal, log) if path.exists() and path.stat().st_size
    )
