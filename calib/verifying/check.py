"""The measurements of a check: a few of the calibration's layouts, visited again."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import count

import numpy as np

from calib.folder.measurements import SAME_PLACE_M, ReferenceLook
from calib.measuring.campaign import NARROW_SPAN, Campaign
from calib.measuring.multiport import raw_probe_paths, wiring_of
from calib.measuring.reference_source import REST_S, hear_lone_source
from calib.measuring.schedule import Visit
from calib.models.baseline import Baseline
from fas import InputError
from fas.arrays import Complex
from fasio.progress import Progress
from hil import move
from hil.instruments import RfBench

_REFERENCE_LAYOUTS = 4  # which tell the source's three coordinates from the gains


class Check:
    """Planned and checked before anything moves. Without a baseline, no probe is read."""

    def __init__(self, campaign: Campaign, baseline: Baseline | None) -> None:
        self._campaign = replace(
            campaign,
            layouts=baseline.scheduled if baseline else campaign.layouts,
            span=NARROW_SPAN,
            reference_layouts=_REFERENCE_LAYOUTS,
        )
        self.probed = self._revisits(baseline) if baseline else []
        self.sighted = self._campaign.reference_visits

    def measure(self, bench: RfBench, progress: Progress) -> tuple[Complex, list[ReferenceLook]]:
        """The probes' raw paths (V, N, P), and the sightings of the reference."""
        campaign, done = self._campaign, count(1)
        ports, probes = campaign.ports, len(campaign.probes_m)

        def arrived() -> None:
            progress(next(done), len(self.probed) + len(self.sighted))

        paths = []
        if self.probed:
            wiring = wiring_of(bench.vna, bench.switch, ports, probes)
            readings = wiring.probe_readings(ports, probes, campaign.sweep)
            for _ in self._visiting(bench, self.probed, arrived):
                taken = {name: np.asarray(read()) for name, read in readings.items()}
                paths.append(raw_probe_paths(taken, ports, probes))
        looks = []
        if self.sighted:
            bench.operator.place_reference(campaign.reference_point)
            point = np.append(campaign.reference_point, 0.0)[:3]
            for visit in self._visiting(bench, self.sighted, arrived):
                response = hear_lone_source(bench.receiver, ports)
                looks.append(
                    ReferenceLook(visit.name, visit.layout_m, visit.heading, point, response)
                )
            bench.operator.place_reference(None)
        return np.array(paths), looks

    def _visiting(
        self, bench: RfBench, visits: Sequence[Visit], arrived: Callable[[], None]
    ) -> Iterator[Visit]:
        """Yield each while the ports stand there, having come as they did for the calibration."""
        for visit in visits:
            for plan in visit.plans:
                move(bench.stages, self._campaign.constraints, plan)
            bench.clock.sleep(REST_S)
            yield visit
            arrived()
            for plan in reversed(visit.plans):
                move(bench.stages, self._campaign.constraints, plan.reverse)

    def _revisits(self, baseline: Baseline) -> list[Visit]:
        if len(self._campaign.probes_m) != len(baseline.probes_m):
            raise InputError(
                f"The calibration was made with {len(baseline.probes_m)} probes, but the setup has "
                f"{len(self._campaign.probes_m)}. Check it with the setup that it was made with."
            )
        moved = [visit for visit in self._campaign.visits if visit.plans]
        visits = [
            visit
            for layout_m in baseline.layouts_m
            for visit in moved
            if np.abs(visit.layout_m - layout_m).max() < SAME_PLACE_M
        ]
        if len(visits) != len(baseline.layouts_m):
            raise InputError(
                "The setup's region, spacing or actuators do not lead to the calibration's own "
                "layouts. Check it with the setup that it was made with."
            )
        return visits
