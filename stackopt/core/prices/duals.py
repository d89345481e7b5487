"""The dual side of an optimum."""

from dataclasses import dataclass

import numpy as np

from stackopt.numerics.arrays import Array


@dataclass(frozen=True)
class Duals:
    """Multipliers of the limits, and the adjoint of the equilibrium that goes with them.

    `multipliers` has an entry for each row of a limit, by the limit's name. A limit that is not named has none that
    is not 0, and NaN marks one that is not unique.
    """

    multipliers: dict[str, Array]
    adjoint: Array | None = None

    def price_of(self, name: str) -> float:
        """That of an upper limit on a sum, or 0 if it is not known."""
        return float(np.fmax(self.multipliers[name][0], 0.0)) if name in self.multipliers else 0.0
