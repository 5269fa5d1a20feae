import numpy as np
import pytest

from pipeline.measure.pacing import prove_pacing

BEATS = np.arange(300, 5000, 420)


@pytest.mark.parametrize(
    ("spikes", "counts"),
    [
        (BEATS - 40, (12, 0, 0)),
        (BEATS - 120, (0, 12, 0)),
        (np.sort(np.r_[BEATS - 40, BEATS - 130]), (12, 12, 0)),
        (BEATS[[2, 5, 9]] - 40, (3, 0, 0)),
        (np.arange(100, 5000, 365), (0, 0, 11)),
    ],
    ids=["ventricular", "atrial", "both", "on demand", "no capture"],
)
def test_spikes_that_lead_their_beats_or_keep_their_own_pace_prove_pacing(spikes, counts):
    pacing = prove_pacing(spikes, BEATS)
    assert (len(pacing.ventricular), len(pacing.atrial)) == counts[:2]
    assert len(pacing.uncaptured) == pytest.approx(counts[2], rel=0.3)


@pytest.mark.parametrize("spikes", [BEATS - 13, BEATS + 8, BEATS[:2] - 40, BEATS[:0]])
def test_the_strokes_of_the_qrs_and_two_lone_spikes_prove_nothing(spikes):
    assert not any(map(len, vars(prove_pacing(spikes, BEATS)).values()))


def test_specks_seldom_prove_pacing():
    rng = np.random.default_rng(0)
    pages = [np.sort(rng.choice(5000, rng.integers(2, 20), replace=False)) for _ in range(300)]
    assert sum(any(map(len, vars(prove_pacing(specks, BEATS)).values())) for specks in pages) <= 9
