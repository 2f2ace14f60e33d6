"""From a radio's samples, with their ordinary flaws, to a look that the estimator can trust.

`condition` is the entry point. `Accumulator` and `mended` are its two halves, for callers that
read many frames at once.
"""

from fas.conditioning.accumulator import Accumulator
from fas.conditioning.capture import Capture
from fas.conditioning.channels import mended
from fas.conditioning.findings import Finding, Flaw
from fas.conditioning.pipeline import Conditioned, condition
from fas.conditioning.treatment import DcPolicy, Treatment

__all__ = [
    "Accumulator",
    "Capture",
    "Conditioned",
    "DcPolicy",
    "Finding",
    "Flaw",
    "Treatment",
    "condition",
    "mended",
]
