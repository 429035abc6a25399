"""The process of one tuning job. It ends when its input closes, so it ends with the service."""

import json
import os
import sys
import time
from contextlib import suppress
from pathlib import Path
from threading import Thread

import psutil

from metasimplex.workers.worker import take_input

NICENESS = 19  # guard: queries come first
TRIES = 20  # guard: the process of a killed service may hold the study for a moment longer


def main(folder: Path) -> None:
    Thread(target=_end_with_input, args=[take_input()], daemon=True).start()
    if hasattr(os, "nice"):
        os.nice(NICENESS)
    try:
        _tune(folder)
    except (ValueError, OSError) as error:
        print("error", " ".join(str(error).split()), flush=True)
        sys.exit(1)


def _tune(folder: Path) -> None:
    from metasimplex.tuning.tune import tune

    options = json.loads((folder / "job.json").read_bytes())["options"]
    options["progress"] = lambda share: print("progress", share, flush=True)
    for tries_left in reversed(range(TRIES)):
        try:
            tune(**options, storage=folder / "study.log").save(folder / "table.json")
            return
        except BlockingIOError:
            if not tries_left:
                raise
            time.sleep(0.5)


def _end_with_input(pipe: int) -> None:
    os.read(pipe, 1)
    for child in psutil.Process().children(recursive=True):
        with suppress(psutil.Error):
            child.kill()
    os._exit(1)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
