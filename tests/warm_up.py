"""Fills Numba's cache, so that the processes of the tests need not each compile the same code."""

import metasimplex as ms

if __name__ == "__main__":
    for method in ("auto", "nelder-mead", "DN-IR"):
        ms.minimize(lambda x: abs(x).sum(), [1, 2], method=method, max_evals=200)
    for profile in ("parabolic", "general", "model", "noisy"):
        ms.score("standard", 2, profile, runs=2)
