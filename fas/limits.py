"""The largest inputs that are taken. Each is checked before memory or time is spent on it."""

from fas.errors import InputError

PORTS = 1024  # of a recording or a Touchstone file
DESIGNED_PORTS = 256  # of a setup: layout design takes memory as their square
DESIGN_SLOPES = 2**26  # in one step of a design, which Ctrl-C has to wait for
SOURCES = 64
TRIALS = 1_000_000
SNAPSHOTS = 1_000_000  # of one state of a frame that is run; a recording may be of any length
SAMPLES = 32_000_000  # of that state: ports times snapshots
FRAMES = 1_000_000  # of one recording
STUDY_CASES = 10_000  # combinations of the values that a study varies
STUDY_TRIALS = 100_000_000  # over all of those; each is a line of the journal
CODEBOOK_PATHS = 1_000_000  # of a port, over all moves of all pages; more would pass TEXT_BYTES

# The search grid grows as the square of the aperture. Its limit also lies below what the smallest
# usual array, half a wavelength across, becomes when millimetres are taken for metres.
APERTURE_WAVELENGTHS = 400
SMALLEST_APERTURE_WAVELENGTHS = 0.05
SMALLEST_SPACING_M = 1e-7  # well above the rounding that a comparison of lengths forgives

TABLE_ROWS = 1_000_000
TEXT_BYTES = 2**28
SETUP_BYTES = 2**19  # TOML is slow to parse, and a setup of the most ports takes a quarter of this
SETUP_SEPARATORS = 30_000  # = , . and [ outside text and comments: about one for each value
SETUP_DEPTH = 16  # of tables and lists in each other; a dotted key costs the square of its parts
SETUP_ENTRIES = 1024  # of one list or table
SETUP_CHARACTERS = 4096  # of one text
WORK_BYTES = 2**32  # that one design takes, or that one run keeps, by estimate
ARRAY_BYTES = 2**31  # of any one array that has to be in memory whole
UNPACKED_BYTES = 2**36  # of one compressed or archived array, which goes to a scratch file


def require_at_most(limit: int, count: int, what: str) -> None:
    """Refuse a count past its limit. `what` is a plural, such as "ports"."""
    if count > limit:
        raise InputError(f"{count:,} {what} are more than the limit of {limit:,}.")


def require_memory(needed_bytes: float, what: str, remedy: str) -> None:
    """Refuse work whose sizes are each within their limit, but too large together."""
    if needed_bytes > WORK_BYTES:
        raise InputError(
            f"{what} would take about {needed_bytes / 2**30:,.1f} GiB of memory, past the limit of "
            f"{WORK_BYTES >> 30} GiB. {remedy}"
        )
