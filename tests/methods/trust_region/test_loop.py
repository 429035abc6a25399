import numpy as np
import pytest

from metasimplex.core.protocol import Evaluation
from metasimplex.methods.trust_region.loop import TrustRegion
from metasimplex.methods.trust_region.sample_set import SampleSet
from metasimplex.methods.trust_region.settings import BatchSettings, TrustRegionSettings
from tests.local_searches import run, state_at
from tests.objectives import Recorder


@pytest.mark.parametrize("seed", range(3))
def test_the_radius_falls_when_nearer_points_keep_its_steps_out_of_the_fit(seed):
    """A check's probes lie close together, and it may find a better point some way from them."""
    dim, settings = 4, TrustRegionSettings()
    state = state_at(np.zeros(dim), [0])
    state.samples = SampleSet(dim, state.samples.merit, 200)
    probes = 0.01 + 1e-7 * np.random.default_rng(seed).normal(size=(40, dim))
    points = np.vstack([np.zeros(dim), probes])
    state.record(points, Evaluation.of(np.square(points).sum(axis=1)))
    objective = Recorder(lambda x: x @ x)
    with np.errstate(all="ignore"):
        run(TrustRegion(state, np.eye(dim), settings, BatchSettings()).descend(), objective)
    assert len(objective.points) < settings.patience * (dim + 1) * 2 / 3
