"""Guards on what one service takes on, so that no client can exhaust it.

docs/service.md lists these.
"""

MAX_BODY_BYTES = 2**20
MAX_VARIABLES = 200
MAX_MAGNITUDE = 1e30  # of a variable's numbers, which leaves the search room before it overflows
MAX_CONSTRAINTS = 200
MAX_EVALUATIONS = 100_000
MAX_STARTS = 20
MAX_POINTS = 1000  # in one ask or tell
MAX_CLAIM_SECONDS = 30 * 24 * 3600
MAX_RUNS = 200  # each holds a file open, and 256 is a common limit on those
MAX_JOBS, MAX_UNFINISHED_JOBS = 100, 8
MAX_JOB_DIM, MAX_JOB_BUDGET, MAX_JOB_RUNS = 100, 2000, 10_000
MAX_NAME_LENGTH = 100
MAX_FORM_FIELDS = 200
MAX_VARIABLES_BY_HAND, MAX_MEASUREMENTS = 20, 2000
MIN_TOKEN_LENGTH = 16
