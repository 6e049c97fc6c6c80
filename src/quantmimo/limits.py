"""The largest problems accepted. Anything beyond them is refused before work starts."""

MAX_CELLS = 1024
MAX_POINTS = 2048
MAX_ADCS = 32
MAX_TOTAL_BITS = 62  # An output word must fit one int64.
MAX_ANTENNAS = 2048  # Real dimensions, so 1024 complex antennas.
MAX_CHANNELS = 100_000
MAX_FILE_BYTES = 256 * 2**20
MAX_SIMULATED_WORDS = 1024  # Simulations and discriminators keep a column per output word.
MAX_GRID_SIZE = 5_000_000
MAX_ABS_SNR_DB = 100.0
MAX_RECEIVED_SNR_DB = 140.0  # Beyond it, rounding in float64 rivals the stated error bound.
