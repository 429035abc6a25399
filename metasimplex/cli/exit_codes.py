"""The exit codes of the commands, besides 0."""

NO_SUCCESS = 1
BAD_INPUT = 2  # as for a mistyped option
BROKEN_OBJECTIVE = 3  # it gave no value, or has stopped working
INTERRUPTED = 130  # as a shell reports Ctrl-C
