"""The largest inputs that are taken. Each is checked before memory or time is spent on it."""

from fas.errors import InputError

PORTS = 1024  # of a recording or a Touchstone file
DESIGNED_PORTS = 256  # of a setup: layout design takes memory as their square
SOURCES = 64
TRIALS = 1_000_000
SNAPSHOTS = 1_000_000  # of one state of a frame that is run; a recording may be of any length
SAMPLES = 32_000_000  # of that state: ports times snapshots
FRAMES = 1_000_000  # of one recording

# The search grid grows as the square of the aperture. Its limit also lies below what the smallest
# usual array, half a wavelength across, becomes when millimetres are taken for metres.
APERTURE_WAVELENGTHS = 400
SMALLEST_APERTURE_WAVELENGTHS = 0.05
SMALLEST_SPACING_M = 1e-7  # well above the rounding that a comparison of lengths forgives

TABLE_ROWS = 1_000_000
TEXT_BYTES = 2**28
ARRAY_BYTES = 2**31  # of any one array that has to be in memory whole
UNPACKED_BYTES = 2**36  # of one compressed or archived array, which goes to a scratch file


def require_at_most(limit: int, count: int, what: str) -> None:
    """Refuse a count past its limit. `what` is a plural, such as "ports"."""
    if count > limit:
        raise InputError(f"{count:,} {what} are more than the limit of {limit:,}.")
