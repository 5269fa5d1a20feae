"""The network that scores LBBB, RBBB and T-wave abnormality from the representative beat.

It sees one aligned beat for each lead and nothing of when the leads were shown, so no layout can feed it.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
import torch
from scipy import ndimage
from torch import Tensor, nn

from pipeline.measure.amplitudes import Waves
from pipeline.measure.beat_analysis import BeatAnalysis
from pipeline.measure.conditioning import samples
from pipeline.measure.window import bridged
from pipeline.networks import load_weights
from pipeline.recording import LEADS, Samples
from pipeline.triage.block_shapes import left_block_fit, right_block_fit

WEIGHTS = "findings"
CLASSIFIED = ("lbbb", "rbbb", "t_wave")
MEMBERS = 5
QRS_POINTS = 16
T_POINTS = 14
LEAD_FEATURES = QRS_POINTS + T_POINTS + 13
COMMON_FEATURES = 7
LEAD_CHANNELS = 32
USUAL_JT_MS = 300


@dataclass(frozen=True)
class Score:
    value: float
    threshold: float

    @property
    def flagged(self) -> bool:
        return self.value >= self.threshold


class Member(nn.Module):
    """One encoder serves all leads, since few records show each finding."""

    def __init__(self) -> None:
        super().__init__()
        self.shape = nn.Linear(LEAD_FEATURES + COMMON_FEATURES, 64)
        self.lead = nn.Parameter(0.3 * torch.randn(len(LEADS), 64))
        self.each_lead = nn.Sequential(nn.SiLU(), nn.Linear(64, LEAD_CHANNELS), nn.ReLU())
        self.all_leads = nn.Sequential(
            nn.Linear(3 * LEAD_CHANNELS + COMMON_FEATURES, 48), nn.SiLU(), nn.Linear(48, len(CLASSIFIED))
        )

    def forward(self, leads: Tensor, common: Tensor) -> Tensor:
        """From (records, 12, LEAD_FEATURES), all zero for a missing lead, and (records, COMMON_FEATURES)."""
        read = leads[:, :, :1]
        joined = torch.cat([leads, common[:, None].expand(-1, len(LEADS), -1)], dim=2)
        single = self.each_lead(self.shape(joined) + self.lead) * read
        halves = single.unflatten(1, (2, -1)).sum(dim=2) / read.unflatten(1, (2, -1)).sum(dim=2).clamp(min=1)
        return self.all_leads(torch.cat([halves.flatten(1), single.max(dim=1).values, common], dim=1))


class FindingsNetwork(nn.Module):
    """The members of a cross-validation, and the thresholds chosen on the records each did not see."""

    def __init__(self) -> None:
        super().__init__()
        self.members = nn.ModuleList(Member() for _ in range(MEMBERS))
        self.register_buffer("thresholds", torch.full((len(CLASSIFIED),), 0.5))

    def forward(self, leads: Tensor, common: Tensor) -> Tensor:
        return torch.stack([member(leads, common) for member in self.members]).mean(dim=0)


def features(found: BeatAnalysis) -> tuple[Samples, Samples]:
    leads = np.zeros((len(LEADS), LEAD_FEATURES), np.float32)
    marks = found.marks
    if marks is None:
        return leads, np.zeros(COMMON_FEATURES, np.float32)
    t_offset = marks.t_offset or marks.qrs_offset + samples(USUAL_JT_MS)
    qrs_at = np.linspace(marks.qrs_onset, marks.qrs_offset, QRS_POINTS + 2)[1:-1].round().astype(int)
    t_at = np.linspace(marks.qrs_offset + samples(16), t_offset, T_POINTS).round().astype(int)
    whole = bridged(found.beat_mv)
    qrs = ndimage.uniform_filter1d(whole, samples(6), axis=1)[:, qrs_at]
    st_t = ndimage.uniform_filter1d(whole, samples(22), axis=1).take(t_at, axis=1, mode="clip")
    for row, name in enumerate(LEADS):
        if waves := found.waves.get(name):
            shape = np.r_[2 * qrs[row] / (0.3 + waves.qrs_size_mv), np.arcsinh(10 * st_t[row])]
            leads[row] = np.r_[1, shape, _caliper_features(waves)]
    common = [
        np.clip((marks.qrs_ms - 110) / 20, -2, 3),
        np.tanh((marks.qrs_ms - 120) / 10),
        np.clip(3 * np.log((found.rhythm.rr_ms or 850) / 850), -3, 3),
        (t_offset - marks.qrs_offset - samples(USUAL_JT_MS)) / samples(60),
        marks.p_onset is None,
        3 * left_block_fit(found),
        3 * right_block_fit(found),
    ]
    return leads, np.array(common, np.float32)


def _caliper_features(waves: Waves) -> list[float]:
    high, low = waves.t_high_mv or 0, waves.t_low_mv or 0
    return [
        *np.arcsinh(3 * np.array([waves.q_mv, waves.r_mv, waves.s_mv, waves.late_r_mv])),
        *np.arcsinh([20 * high, 20 * low, 10 * (high + low) / (waves.r_mv + 0.1)]),
        *np.arcsinh([10 * waves.st_j_mv, 10 * (high - waves.st_j60_mv), waves.qrs_area_mv_ms / 20]),
        waves.s_ms / 40,
        waves.r_peak_ms / 40 - 1,
    ]


@cache
def _shipped() -> FindingsNetwork:
    return load_weights(FindingsNetwork(), WEIGHTS)


def classify(found: BeatAnalysis) -> dict[str, Score]:
    network = _shipped()
    with torch.inference_mode():
        values = network(*(torch.from_numpy(part)[None] for part in features(found)))[0].sigmoid()
    scores = map(Score, values.tolist(), network.thresholds.tolist())
    return dict(zip(CLASSIFIED, scores, strict=True))
