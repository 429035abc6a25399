"""A ray-traced compound parabolic concentrator (CPC), as in section 4.2 of Koshel (2002).

A disc source sits in the small aperture. Its radius and half-angle are chosen so that the beam
is even, and little light falls outside it. Run this file to optimize them.
"""

import math

import numpy as np
from numba import njit
from scipy.stats import qmc

import metasimplex as ms

APERTURE, HALF_ANGLE = 25.4, math.radians(30)  # mm, and the angle of the beam
SINE, COSINE = math.sin(HALF_ANGLE), math.cos(HALF_ANGLE)
EXIT = APERTURE / SINE
LENGTH = (APERTURE + EXIT) / math.tan(HALF_ANGLE)
BOUNDS = [(1.0, APERTURE), (1.0, 90.0)]  # of the source's radius and half-angle
RAYS, RINGS, MOST_BOUNCES = 2**14, 8, 1000
# A ray near a ring's edge counts partly on each side. With whole counts the merit would be a fine
# staircase, on which no optimizer can show that it has found a minimum.
BLUR = 0.01  # of the beam's étendue


@njit
def wall(x, y, z):
    """Return a convex function that is 0 on the mirror and negative inside, and its gradient.

    The profile is a parabola, tilted by the half-angle, whose focus is the aperture's far rim.
    """
    radius = math.sqrt(x * x + y * y) + 1e-300
    across = radius + APERTURE
    distance = math.sqrt(across * across + z * z)
    value = distance + across * SINE - z * COSINE - 2 * APERTURE * (1 + SINE)
    outward = (across / distance + SINE) / radius
    return value, outward * x, outward * y, z / distance - COSINE


@njit
def trace_one(x, y, dx, dy):
    """Follow a ray from the source's plane to the exit. Both ends are a place and two cosines."""
    z, dz = 0.0, math.sqrt(max(1e-12, 1 - dx * dx - dy * dy))
    for _ in range(MOST_BOUNCES):
        way = min((LENGTH - z) / dz, 2 * LENGTH)
        value, nx, ny, nz = wall(x + way * dx, y + way * dy, z + way * dz)
        if value <= 0:
            return x + way * dx, y + way * dy, dx, dy
        while value > 1e-10:  # from outside, Newton's method cannot overshoot a convex wall
            way -= value / (nx * dx + ny * dy + nz * dz)
            value, nx, ny, nz = wall(x + way * dx, y + way * dy, z + way * dz)
        x, y, z = x + way * dx, y + way * dy, z + way * dz
        turn = 2 * (nx * dx + ny * dy + nz * dz) / (nx * nx + ny * ny + nz * nz)
        dx, dy, dz = dx - turn * nx, dy - turn * ny, dz - turn * nz
    return x, y, 1.0, 0.0  # it creeps along the wall, and counts as lost


@njit
def exit_sines(radius, half_angle, uniforms):
    """Return the sine of each ray's angle to the axis, for a Lambertian source cut off there."""
    sines = np.empty(len(uniforms))
    for ray, (area, spread, turn) in enumerate(uniforms):
        sine, azimuth = math.sin(half_angle) * math.sqrt(spread), math.pi * turn
        place = radius * math.sqrt(area)  # by symmetry, every ray may start on the x axis
        _, _, dx, dy = trace_one(place, 0.0, sine * math.cos(azimuth), sine * math.sin(azimuth))
        sines[ray] = math.hypot(dx, dy)
    return sines


def draw_rays(seed: int, count: int = RAYS) -> np.ndarray:
    return qmc.Sobol(3, seed=seed).random(count)


def ring_shares(source: np.ndarray, rays: np.ndarray) -> np.ndarray:
    """Return the share of the light in each ring of the beam. The rings have equal étendue."""
    sines = exit_sines(source[0], math.radians(source[1]), rays)
    edges = np.linspace(0, 1, RINGS + 1)[1:, np.newaxis]
    within = ((edges - (sines / SINE) ** 2) / BLUR + 0.5).clip(0, 1).mean(axis=1)
    return np.diff(within, prepend=0)


def merit(source: np.ndarray, rays: np.ndarray) -> float:
    """Koshel's equation 8: the peak-to-valley intensity, here of the mean, over the efficiency."""
    shares = ring_shares(source, rays)
    return np.ptp(shares) / shares.mean() / shares.sum()


if __name__ == "__main__":
    result = ms.minimize(merit, [15, 45], args=(draw_rays(0),), bounds=BOUNDS, max_evals=300)
    print(f"radius {result.x[0]:.2f} mm, half-angle {result.x[1]:.1f}, merit {result.fun:.3f}")
    print(f"{result.message} ({result.nfev} evaluations)")
