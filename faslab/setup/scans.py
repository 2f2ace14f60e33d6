"""What a scan cannot do, refused when the setup is loaded."""

from faslab.setup.tables.actuator import ActuatorSection
from faslab.setup.tables.array import ArraySection
from faslab.setup.tables.frame import FrameSection
from faslab.setup.tables.instruments import InstrumentsSection
from faslab.setup.tables.method import MethodSection
from faslab.setup.tables.scene import SceneSection


def require_scannable(
    array: ArraySection, actuator: ActuatorSection, frame: FrameSection, method: MethodSection
) -> None:
    """Raise ValueError, naming the key, if it has no meaning with one moving antenna."""
    unsuited = {
        f'actuator.kind = "{actuator.kind}"': actuator.kind != "stage",
        "frame.codebook": frame.codebook is not None,
        "frame.choose_split": frame.choose_split,
        "frame.fill_time": frame.fill_time,
        'method.name = "all_movable"': method.name == "all_movable",
        "method.actuated_ports": method.actuated_ports is not None,
    }
    for key, is_set in unsuited.items():
        if is_set:
            raise ValueError(f'{key} does not go with array.scan = "{array.scan}"')
    least = 1 + (frame.sources or 1)
    if min(frame.seed_snapshots, frame.refine_snapshots) < least:
        raise ValueError(
            f"frame: a scan measures the noise at each place, so seed_snapshots and "
            f"refine_snapshots must be at least {least}"
        )


def require_separable(
    array: ArraySection, scene: SceneSection, frame: FrameSection, instruments: InstrumentsSection
) -> None:
    """Raise ValueError if the phase reference cannot tell the sources apart, or is missing."""
    receiver = instruments.chosen_receiver
    if array.is_referenced_to_source and receiver.is_real:
        raise ValueError(
            f"instruments.receiver: {receiver.driver!r} does not feed the transmitter, so "
            "its readings at different places share no phase. Use a VNA, or fix a second antenna "
            'and set array.phase_reference = "antenna"'
        )
    if max(frame.sources or 1, len(scene.sources)) == 1:
        return
    key = "frame.sources" if (frame.sources or 1) > 1 else "scene.sources"
    if array.is_referenced_to_source or receiver.driver == "switched":
        raise ValueError(
            f"{key}: a VNA hears only the one transmitter that it feeds, and that one's echoes. "
            'For more, use a coherent receiver and array.scan = "free"'
        )
    if array.scan == "all":
        raise ValueError(
            f"{key}: one reference antenna cannot part the waveforms of several transmitters. "
            'A fixed seed can: set array.scan = "free"'
        )
