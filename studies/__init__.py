"""Runnable experiments. `python -m studies.NAME` measures, and writes into reports/."""
