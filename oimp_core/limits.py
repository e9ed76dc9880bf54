"""Limits far above real use. Past them a typing error would cost hours or all memory, so it is refused at once."""

MAX_ROUNDS = 1_000_000
MAX_RUNS = 100_000
MAX_SIMULATED_ROUNDS = 100_000_000  # runs times rounds
MAX_ROUNDS_AT_ONCE = 10_000  # the most rounds that one jump in a live campaign's event time may close
MAX_ROSTER = 1_000_000
MAX_PACKAGE = 1000  # posts
MAX_SHARDS = 1024
MAX_READERS = 256
MAX_COUNT = 10**10  # of posts, lines and the like
MAX_AMOUNT = 10**13  # with two decimals, these are the 15 digits that a JSON number keeps exactly
MAX_DURATION_YEARS = 10
START_YEARS = range(1900, 3000)
MAX_SYNTHETIC = 1_000_000  # authors or files of a synthetic dump
