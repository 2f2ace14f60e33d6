"""One layout for a prior: `faslab.design`."""

import time
from dataclasses import asdict, dataclass
from os import PathLike

import numpy as np

import fas
from fas.arguments import checked
from fas.arrays import Real
from fas.presenting import Tabular
from faslab.bench.assembly import believed_manifold, online_design
from faslab.bench.scan import Scan, designing_places
from faslab.results.documents import Document, plan_document
from faslab.setup.loading import SetupLike, as_setup


@dataclass(frozen=True, eq=False)
class DesignResult(Tabular):
    """A layout, the move to it, and what it is worth.

    Attributes:
        plan: The move from standby, or a scan's `fas.Tour`; its `target_m` is the layout.
        oracle: Whether the prior was built on the scene's true sources, which no receiver knows.
        crb_deg: The frame's bound, at those sources or else over the prior.
        great_circle_crb_deg: The same as an angle on the sky, which stays finite at broadside.
        seed_crb_deg: The bound from the first look alone.
        solve_s: The time that design and path planning took.
        certificate: How much of the widest possible aperture the layout is sure to have.
        constraints: Those that it keeps to.
    """

    plan: fas.Plan
    oracle: bool
    crb_deg: float
    great_circle_crb_deg: float
    seed_crb_deg: float
    solve_s: float
    certificate: fas.Certificate
    constraints: fas.Constraints | None = None

    @property
    def layout_m(self) -> Real:
        """All ports, seed first, (N, 2)."""
        return self.plan.target_m

    def document(self) -> Document:
        """What `faslab design --json` prints."""
        return plan_document(self.plan) | {
            "oracle": self.oracle,
            "crb_deg": self.crb_deg,
            "great_circle_crb_deg": self.great_circle_crb_deg,
            "seed_crb_deg": self.seed_crb_deg,
            "travel_s": self.plan.duration_s,
            "solve_s": self.solve_s,
            "certificate": asdict(self.certificate) | {"retention": self.certificate.retention},
        }


@checked
def design(
    setup: SetupLike,
    prior: fas.Sources | None = None,
    *,
    calibration: str | PathLike[str] | None = None,
    seed: int = 0,
) -> DesignResult:
    """Design a layout for samples (Q, L, 2) of where the sources may be.

    Without a prior, the samples are drawn by `seed` round the scene's sources: an oracle. With
    `method.prior = "sector"` they cover the method's sector instead. A method that takes one look
    has nothing to move, and its own array is returned.
    """
    setup = as_setup(setup, calibration)
    if seed < 0:
        raise fas.InputError(f"The seed cannot be negative, as {seed} is.")
    if setup.method.name == "random":
        raise fas.InputError(
            f'{setup.path}: method.name is "random", which draws a new layout in each frame, so '
            "there is none to design. `faslab run` gives each frame's."
        )
    one_look = setup.method.takes_one_look
    if prior is None and setup.method.prior == "sector":
        prior = setup.method.sector_prior(setup.array, setup.frame)
    sources, oracle = prior or setup.scene.scene().sources, prior is None and not one_look
    if sources.count == 0:
        raise fas.InputError(
            f"{setup.path}: scene.sources is empty, so there is nothing to design for."
        )
    if prior is None:
        spread, samples = setup.design.prior_spread, setup.design.prior_samples
        prior = sources.scattered(spread**2, samples, np.random.default_rng(seed))
    policy = online_design(setup)
    if setup.scans:
        policy = designing_places(setup, policy)
    snapshots = setup.frame.seed_snapshots, setup.frame.refine_snapshots
    if one_look:
        snapshots = sum(snapshots), 0
    started_s = time.perf_counter()
    plan = fas.Plan(policy.constraints.standby_m) if one_look else policy.plan_for(prior, snapshots)
    layout_m = plan.target_m
    if setup.scans and not one_look:
        plan = Scan.of(setup).scanner.planned_tour(layout_m)
    solve_s = time.perf_counter() - started_s

    patch, moved = policy.manifold.at(policy.constraints.seed_m), policy.manifold.at(plan.target_m)
    is_near = np.isfinite(sources.range_m).reshape(-1, sources.count)[0]
    unknown = is_near & (setup.frame.range_m == "auto")
    if isinstance(plan, fas.Tour):
        manifold = believed_manifold(setup)
        information = Scan.of(setup).information(
            manifold, plan.target_m, sources, snapshots, unknown
        )
    else:
        information = fas.frame_information(patch, moved, sources, snapshots, unknown_range=unknown)
    seed_information = fas.fisher_information(patch, sources, snapshots[0], unknown_range=unknown)
    return DesignResult(
        plan=plan,
        oracle=oracle,
        crb_deg=fas.crb_deg(information, sources.uv),
        great_circle_crb_deg=fas.great_circle_crb_deg(information, sources.uv),
        seed_crb_deg=fas.crb_deg(seed_information, sources.uv),
        solve_s=solve_s,
        certificate=fas.certify(policy.constraints, layout_m),
        constraints=policy.constraints,
    )
