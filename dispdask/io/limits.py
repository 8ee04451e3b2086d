"""How much a file may claim to hold. Each limit is far above real use, and is checked before allocating."""

from dispdask.errors import InputError

MAX_CHANNELS = 100_000
MAX_SAMPLES = 10_000_000
MAX_SHOT_VALUES = 2**28  # 1 GiB as float32
# For what cannot be read in pieces: gzip (once expanded), text, spreadsheets, SAC and miniSEED.
MAX_WHOLE_BYTES = 2**28
MAX_GZIP_RATIO = 50  # records shrink by 2 to 10
MAX_SHEET_CELLS = 20_000_000
# From ultrasonic models to long-period seismometers.
INTERVAL_RANGE = (1e-8, 10.0)
MAX_DELAY = 3600.0
MAX_COORDINATE = 1e9


def check_shot_size(channels: int, samples: float) -> None:
    if channels > MAX_CHANNELS:
        raise InputError(f"a shot of {channels:,} channels is over the limit of {MAX_CHANNELS:,}")
    if samples > MAX_SAMPLES:
        raise InputError(f"a trace of {samples:,.0f} samples is over the limit of {MAX_SAMPLES:,}")
    if channels * samples > MAX_SHOT_VALUES:
        raise InputError(
            f"a shot of {channels:,} channels by {samples:,.0f} samples is over the limit of "
            f"{MAX_SHOT_VALUES:,} values"
        )
