"""pCLAMP's Axon Binary Format, through neo."""

from protocols.inputs.formats import neo_files
from protocols.inputs.formats.format import Request
from protocols.inputs.formats.joining import join
from protocols.inputs.recording import Recording


def claims(request: Request) -> bool:
    """By its suffix."""
    return request.suffix == ".abf"


def read(request: Request) -> Recording:
    """All its sweeps, or the one that `variable` names, each at its own time."""
    sweeps = neo_files.segments(request, neo_files.open_reader(request.path), "sweep")

    from neo.rawio.axonrawio import parse_axon_soup

    header = parse_axon_soup(str(request.path))
    time_unit = header.get("protocol", header)["fSynchTimeUnit"]  # version 2 has it in a section
    if not time_unit:
        # A start then counts the samples of all channels, which neo takes for those of one.
        for sweep in sweeps:
            sweep.start /= sweep.channels
    return join(sweeps, f"ABF{sweeps[0].origin}", "sweep")
