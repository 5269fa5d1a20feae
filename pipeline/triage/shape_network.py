"""The network that scores the representative beat: for acute occlusion, and for what else it looks like."""

from dataclasses import dataclass
from functools import cache

import torch
from torch import Tensor, nn

from pipeline.criteria import WIDE_QRS_MS
from pipeline.measure.beat_analysis import BeatAnalysis
from pipeline.networks import load_weights
from pipeline.recording import LEADS
from pipeline.triage.shape_inputs import (
    LEAD_SIGNS,
    QRS_POINTS,
    T_POINTS,
    USUAL_JT_MS,
    USUAL_RR_MS,
    WAVE_POINTS,
    WHOLE_SIGNS,
    published_signs,
    shape_inputs,
)

WEIGHTS = "shapes"
SHAPES = ("ordinary", "occlusion", "old_infarct", "lvh", "paced", "lbbb", "rbbb", "t_wave")
MEMBERS = 5
TIMINGS = 4
LEAD_CHANNELS = 24


@dataclass(frozen=True)
class Score:
    value: float
    threshold: float

    @property
    def flagged(self) -> bool:
        return self.value >= self.threshold


class ShapeMember(nn.Module):
    """Two opinions: a weighted sum of the published signs, and a network with one encoder for all leads."""

    def __init__(self) -> None:
        super().__init__()
        self.shape = nn.Linear(2 * WAVE_POINTS + 2 + LEAD_SIGNS + TIMINGS, 64)
        self.lead = nn.Parameter(0.3 * torch.randn(len(LEADS), 64))
        self.each_lead = nn.Sequential(nn.SiLU(), nn.Linear(64, LEAD_CHANNELS), nn.SiLU())
        self.all_leads = nn.Sequential(
            nn.Dropout(0.25),
            nn.Linear((len(LEADS) + 3) * LEAD_CHANNELS + WHOLE_SIGNS + TIMINGS, 96),
            nn.SiLU(),
            nn.Linear(96, len(SHAPES)),
        )
        self.signs = nn.Linear(len(LEADS) * LEAD_SIGNS + WHOLE_SIGNS + TIMINGS, len(SHAPES))

    def forward(self, each_lead: Tensor, read: Tensor, whole: Tensor) -> Tensor:
        """From what `network_inputs` gives to logits of shape (records, SHAPES, 2)."""
        single = self.each_lead(self.shape(each_lead) + self.lead) * read
        limb_and_chest = single.unflatten(1, (2, -1)).mean(dim=2).flatten(1)
        deep = self.all_leads(
            torch.cat([single.flatten(1), single.amax(dim=1), limb_and_chest, whole], dim=1)
        )
        plain = self.signs(torch.cat([each_lead[..., :LEAD_SIGNS].flatten(1), whole], dim=1))
        return torch.stack([deep, plain], dim=2)


def network_inputs(beats_mv: Tensor, timings_ms: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """From a batch of `shape_inputs`: each lead's inputs, whether it was read, and the whole beat's."""
    qrs, st_t, baseline = beats_mv.split([QRS_POINTS, T_POINTS, 2], dim=2)
    qrs_ms, jt_ms, rr_ms = timings_ms.unbind(1)
    timings = [
        ((qrs_ms - 105) / 20).clamp(-2, 4),
        ((qrs_ms - WIDE_QRS_MS) / 10).tanh(),
        (2 * (rr_ms / USUAL_RR_MS).log()).clamp(-1.5, 0.5),
        ((jt_ms - USUAL_JT_MS) / 80).clamp(-2, 2),
    ]
    timing = torch.stack(timings, dim=1)
    lead_signs, whole_signs = published_signs(beats_mv, timings_ms)
    size = 0.3 + qrs.amax(dim=2, keepdim=True) - qrs.amin(dim=2, keepdim=True)
    each_lead = [
        lead_signs,
        _squashed(4 * qrs) / 2,
        2 * qrs / size,
        _squashed(12 * st_t) / 1.5,
        _squashed(6 * st_t / size),
        _squashed(20 * baseline),
        timing[:, None].expand(-1, len(LEADS), -1),
    ]
    read = (qrs != 0).any(dim=2, keepdim=True)
    return torch.cat(each_lead, dim=2), read, torch.cat([whole_signs, timing], dim=1)


def _squashed(values: Tensor) -> Tensor:
    """Much as asinh, at a fraction of its cost."""
    return values * (1 + values.abs() / 2).rsqrt()


class ShapeNetwork(nn.Module):
    """The members of a cross-validation, with the calibration and thresholds set on what each did not see."""

    def __init__(self) -> None:
        super().__init__()
        self.members = nn.ModuleList(ShapeMember() for _ in range(MEMBERS))
        self.register_buffer("slopes", torch.full((len(SHAPES), 2), 0.5))
        self.register_buffer("intercepts", torch.zeros(len(SHAPES)))
        self.register_buffer("thresholds", torch.full((len(SHAPES),), 0.5))

    def forward(self, beats_mv: Tensor, timings_ms: Tensor) -> Tensor:
        inputs = network_inputs(beats_mv, timings_ms)
        return self.calibrated(torch.stack([member(*inputs) for member in self.members]).mean(dim=0))

    def calibrated(self, logits: Tensor) -> Tensor:
        return ((self.slopes * logits).sum(dim=2) + self.intercepts).sigmoid()


@cache
def shape_network() -> ShapeNetwork:
    return load_weights(ShapeNetwork(), WEIGHTS)


def score_shapes(found: BeatAnalysis) -> dict[str, Score]:
    network = shape_network()
    with torch.inference_mode():
        values = network(*(torch.from_numpy(part)[None] for part in shape_inputs(found)))[0]
    return dict(zip(SHAPES, map(Score, values.tolist(), network.thresholds.tolist()), strict=True))
