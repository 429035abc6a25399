"""Runs every study, each in a process of its own."""

import subprocess
import sys

from studies.index import STUDIES

if __name__ == "__main__":
    for study in STUDIES:
        subprocess.run([sys.executable, "-m", f"studies.{study}"], check=True)
