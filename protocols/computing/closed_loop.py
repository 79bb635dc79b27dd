"""Teaching a read-out the next value of a series, and then feeding it its own predictions."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from protocols.computing.readout import Ridge
from protocols.core import Floats

WASHOUT = 100  # steps in which the cells forget their rest
# Over the series' range. Of 1, 2, 4 and 8 this forecasts Mackey-Glass best: the hardest control.
_TANH_GAIN = 4.0

Respond = Callable[[float], Floats]  # feeds one value, and gives what the read-out sees of it


@dataclass(frozen=True)
class ClosedLoop:
    """The same procedure serves the cells and the controls: only `respond` differs."""

    taught: Floats  # all that the read-out ever sees of the series
    history: int
    horizon: int

    def share(self, value: float) -> float:
        """Where a value lies in the taught range, from 0 to 1."""
        return float(np.clip((value - self.taught.min()) / np.ptp(self.taught), 0, 1))

    def teach(self, respond: Respond) -> Floats:
        """Feed the taught values. Returns the responses, steps × units."""
        return np.array([respond(value) for value in self.taught[:-1].tolist()])

    def free_run(self, respond: Respond, responses: Floats) -> Floats:
        """Fit a read-out to what `teach` gave, and feed it its own predictions.

        They are held within the range that it was taught.
        """
        read_out = self._fit(responses)
        least = self.taught.min()
        greatest = self.taught.max()
        # Fitting took the host a while, in which the cells relaxed: play the last stretch again.
        last_stretch = self.taught[-(WASHOUT + self.history) :]
        states = [respond(value) for value in last_stretch.tolist()]
        predicted = []
        for _ in range(self.horizon):
            window = np.array(states[-self.history :]).T  # units × history
            value = read_out.predict(window.ravel())
            value = min(max(value, least), greatest)
            predicted.append(value)
            states.append(respond(value))
        return np.array(predicted)

    def linear_control(self) -> Floats:
        """The free run of a read-out that sees the series itself."""

        def respond(value: float) -> Floats:
            return np.array([value])

        return self.free_run(respond, self.teach(respond))

    def tanh_control(self, units: int) -> Floats:
        """The free run with tanh units, evenly spread over the range, that have no memory."""
        centres = (np.arange(units) + 0.5) / units

        def respond(value: float) -> Floats:
            return np.asarray(np.tanh(_TANH_GAIN * (self.share(value) - centres)))

        return self.free_run(respond, self.teach(respond))

    def _fit(self, responses: Floats) -> Ridge:
        """Each value, from the `history` responses before it."""
        windows = sliding_window_view(responses, self.history, axis=0)  # steps × units × history
        after_washout = windows[WASHOUT - self.history :]
        features = after_washout.reshape(len(after_washout), -1)
        return Ridge.fit(features, self.taught[WASHOUT:])
