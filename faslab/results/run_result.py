"""The trials of one setup, with their summary."""

from dataclasses import asdict, dataclass
from functools import cached_property

from faslab.results.documents import Document
from faslab.results.sequences import Estimates
from faslab.results.summary import Summary
from faslab.results.trials import Trial
from faslab.setup.model import Setup


@dataclass(frozen=True, eq=False)
class RunResult:
    """The frames of one setup."""

    setup: Setup
    seed: int
    trials: tuple[Trial, ...]

    @cached_property
    def summary(self) -> Summary:
        """The figures over all trials."""
        return Summary.of(self.trials)

    @property
    def estimates(self) -> Estimates:
        """What each frame found."""
        return Estimates(trial.frame.estimate for trial in self.trials)

    def document(self) -> Document:
        """What `faslab run --json` prints."""
        return {
            "seed": self.seed,
            "summary": asdict(self.summary),
            "frames": [trial.document() for trial in self.trials],
        }
