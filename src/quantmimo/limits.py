"""The largest problems accepted. Anything beyond them is refused before work starts."""

MAX_ADCS = 512
MAX_LEVELS = 1024
MAX_PHASE_BITS = 16
MAX_QAM_ORDER = 1024
MAX_POINTS = 2048  # In a constellation, or in one stream.
MAX_STREAMS = 2048
MAX_ANTENNAS = 2048  # Real dimensions, so 1024 complex antennas.
MAX_PATHS = 1000
MAX_CHANNELS = 100_000
MAX_DRAWN_ENTRIES = 2**26  # In a stack of random channels.
MAX_FILE_BYTES = 256 * 2**20
MAX_NESTING = 32  # Of a line of JSON.
MAX_WORKING_BYTES = 4 * 2**30  # For any one part of a training or an evaluation.
MAX_SIZE = 2**20  # Any count in a config, unless it has a limit of its own.
MAX_WIDTH, MAX_DEPTH = 2**14, 64  # Of a network.
MAX_SNRS = 2048
MAX_SAMPLES = 2**32
MAX_GRID_SIZE = 5_000_000
MAX_ABS_SNR_DB = 300.0  # Room for any path loss in H: only their product matters.
MAX_RECEIVED_SNR_DB = 140.0  # Beyond it, rounding in float64 rivals the stated error bound.

# A joint design, which is what a policy makes, lists every cell.
MAX_CELLS = 1024
MAX_JOINT_ADCS = 32
MAX_TOTAL_BITS = 62  # An output word must fit one int64.
MAX_SIMULATED_WORDS = 1024  # Simulations and discriminators keep a column per output word.
MAX_INTERFERERS = 64
MAX_INR_DB = 80.0  # Single precision cannot null a stronger interferer.
MAX_SPREAD_DB = 100.0
MAX_SUBCARRIERS = 4096
MAX_BAND_ENTRIES = 2**21  # Used subcarriers x antennas x users.
MAX_LAGGED_ENTRIES = 2**24  # Subcarriers x chains^2: the distortion's correlations.
