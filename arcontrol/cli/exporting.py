"""The export command."""

from argparse import Namespace

from arcontrol.analysis import twin
from arcontrol.cli.files import writing
from arcontrol.exchange import tables
from arcontrol.exchange.exporting import write_log
from arcontrol.storage.datafile import open_file
from drivers.base.errors import InputError, unknown


def export_command(arguments: Namespace) -> None:
    file, kind = open_file(arguments.file), arguments.format
    runs = file.named(arguments.step)
    dies = dict.fromkeys(run.die for run in runs)
    if arguments.die is not None:
        if arguments.die not in dies:
            raise InputError(unknown("die", arguments.die, filter(None, dies)))
        runs = [run for run in runs if run.die == arguments.die]
    elif len(dies) > 1 and kind not in ("csv", "spikes"):
        raise InputError(
            f"the format {kind} holds one chip, and {arguments.file} has {len(dies)} dies; give --die"
        )
    # Whatever can be refused is made first, so that a refusal leaves no empty file.
    text = (
        {"preset": twin.preset, "verilog-a": twin.verilog_a}[kind](file, runs)
        if kind in ("preset", "verilog-a")
        else ""
    )
    spikes = tables.spike_rows(file, runs) if kind == "spikes" else []
    with writing(arguments.output, arguments.overwrite, file.path) as out:
        if kind == "spikes":
            tables.write_rows(spikes, out)
        elif text:
            out.write(text)
        else:
            (write_log if kind == "arc1" else tables.write_readings)(file, runs, out)
