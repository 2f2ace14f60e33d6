"""From a radio's samples, with their ordinary flaws, to a look that the estimator can trust.

`Conditioner` treats whole looks. `Accumulator` takes a frame in blocks, for those that are too long
to hold.
"""

from fas.conditioning.accumulator import Accumulator
from fas.conditioning.capture import Capture
from fas.conditioning.conditioner import Conditioned, Conditioner
from fas.conditioning.findings import Finding, Flaw
from fas.conditioning.treatment import DcPolicy, Treatment

__all__ = [
    "Accumulator",
    "Capture",
    "Conditioned",
    "Conditioner",
    "DcPolicy",
    "Finding",
    "Flaw",
    "Treatment",
]
