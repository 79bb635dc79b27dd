"""Generated sounds that are a little like spoken digits, for trying a reservoir with no recordings.

A buzz or a hiss passes through three resonances, which glide from one speech sound to the next.
They vary far less than people's voices do, so their accuracy says nothing about real speech.
"""

from itertools import product
from pathlib import Path
from typing import NamedTuple

import numpy as np

from protocols.core import Floats

_RATE = 8000  # samples a second, as on a telephone
_BLOCK = 80  # samples, or 10 ms, for which the resonances stand still
_BLOCKS_A_PHONE = (7, 16)  # the least and the most; each take has its own rhythm
_BANDWIDTH = 120  # Hz, of a resonance
_PITCHES = (100, 220)  # Hz, from the deepest speaker to the highest
_TRACTS = (0.92, 1.12)  # those speakers' resonances, over the typical ones
_SLIP = 0.05  # the standard deviation of a resonance from take to take, as a share
_BACKGROUND = 0.003  # noise, over the loudest sample
_HIGHEST = 0.47 * _RATE  # Hz; a resonance must stay under half the rate
_FULL_SCALE = 30_000  # of 16 bits, with room for the noise


class _Phone(NamedTuple):
    """A speech sound. The vowels' resonances are roughly those of a man's American English."""

    first: float  # Hz, and so are the next two
    second: float
    third: float
    buzz: float  # loudness, from 0 to 1
    hiss: float


_PHONES = {
    "ee": _Phone(270, 2290, 3010, 1, 0),
    "i": _Phone(390, 1990, 2550, 1, 0),
    "e": _Phone(530, 1840, 2480, 1, 0),
    "ah": _Phone(730, 1090, 2440, 1, 0),
    "aw": _Phone(570, 840, 2410, 1, 0),
    "oo": _Phone(300, 870, 2240, 1, 0),
    "u": _Phone(640, 1190, 2390, 1, 0),
    "r": _Phone(490, 1350, 1690, 0.7, 0),
    "n": _Phone(250, 1500, 2500, 0.3, 0),
    "v": _Phone(250, 1100, 2300, 0.2, 0.05),
    "f": _Phone(1200, 2200, 3200, 0, 0.08),
    "s": _Phone(2800, 3300, 3600, 0, 0.2),
    "t": _Phone(1800, 2800, 3400, 0, 0.15),
}
_DIGITS = (
    "s i r aw oo",
    "oo u n",
    "t oo oo",
    "f r ee",
    "f aw r",
    "f ah i v",
    "s i t s",
    "s e v u n",
    "e ee t",
    "n ah i n",
)


def write_digits(folder: Path, speakers: int = 4, takes: int = 3, seed: int = 0) -> None:
    """Ten digits from each speaker, `takes` times over, as DIGIT_SPEAKER_TAKE.wav."""
    from scipy.io import wavfile

    folder.mkdir(parents=True, exist_ok=True)
    random = np.random.default_rng(seed)
    pitches = np.linspace(*_PITCHES, speakers)
    tracts = np.linspace(*_TRACTS, speakers)
    for digit, speaker, take in product(range(len(_DIGITS)), range(speakers), range(takes)):
        phones = _glide(_DIGITS[digit], random)
        sound = _voice(phones, pitches[speaker], tracts[speaker], random)
        path = folder / f"{digit}_generated{speaker + 1}_{take}.wav"
        wavfile.write(path, _RATE, (_FULL_SCALE * sound).astype(np.int16))


def _glide(word: str, random: np.random.Generator) -> list[_Phone]:
    """The state of the voice in each block."""
    targets = np.array([_PHONES[name] for name in word.split()])
    targets *= random.normal(1, _SLIP, targets.shape)
    blocks = random.integers(*_BLOCKS_A_PHONE, len(targets), endpoint=True)
    middles = blocks.cumsum() - blocks / 2
    tracks = [np.interp(np.arange(blocks.sum()), middles, column) for column in targets.T]
    return [_Phone(*values) for values in zip(*tracks, strict=True)]


def _voice(phones: list[_Phone], pitch: float, tract: float, random: np.random.Generator) -> Floats:
    """From −1 to 1, but for the background noise."""
    from scipy.signal import iirpeak, lfilter

    samples = np.arange(len(phones) * _BLOCK)
    period = round(_RATE / pitch)
    clicks = (samples % period == 0) * np.sqrt(period)  # as powerful as the hiss
    source = clicks * np.repeat([phone.buzz for phone in phones], _BLOCK)
    source += random.normal(size=len(samples)) * np.repeat([phone.hiss for phone in phones], _BLOCK)

    blocks = source.reshape(-1, _BLOCK)
    sound = np.zeros_like(blocks)
    for track in np.transpose([(phone.first, phone.second, phone.third) for phone in phones]):
        ringing = np.zeros(2)  # the filter's state, which carries over from block to block
        for number, hertz in enumerate(np.minimum(tract * track, _HIGHEST)):
            resonance = iirpeak(hertz, hertz / _BANDWIDTH, _RATE)
            filtered, ringing = lfilter(*resonance, blocks[number], zi=ringing)
            sound[number] += filtered
    loud = sound.ravel() / np.abs(sound).max()
    return np.asarray(loud + random.normal(0, _BACKGROUND, len(loud)))
