"""The network that says whether the representative beat looks ordinary, and what else it looks like.

It sees one aligned beat for each lead and nothing of when the leads were shown, so no layout can feed it.
"""

from functools import cache

import numpy as np
import torch
from scipy import ndimage
from torch import Tensor, nn

from pipeline.measure.beat_analysis import BeatAnalysis
from pipeline.measure.conditioning import samples
from pipeline.measure.window import bridged
from pipeline.networks import load_weights
from pipeline.recording import LEADS, Samples
from pipeline.triage.classifier import MEMBERS, USUAL_JT_MS, Score

WEIGHTS = "shapes"
SHAPES = ("ordinary", "injury", "old_infarct", "lvh", "paced", "lbbb", "rbbb", "t_wave")
"""`injury` is the ST-T change of an acute occlusion."""
QRS_POINTS, T_POINTS = 20, 20
TIMINGS = 4
LEAD_CHANNELS = 24


class ShapeMember(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        self.shape = nn.Linear(2 * (QRS_POINTS + T_POINTS) + 4 + TIMINGS, 80)
        self.lead = nn.Parameter(0.3 * torch.randn(len(LEADS), 80))
        self.each_lead = nn.Sequential(nn.SiLU(), nn.Linear(80, LEAD_CHANNELS), nn.SiLU())
        self.all_leads = nn.Sequential(
            nn.Dropout(0.1),
            nn.Linear((len(LEADS) + 1) * LEAD_CHANNELS + TIMINGS, 96),
            nn.SiLU(),
            nn.Linear(96, len(SHAPES)),
        )

    def forward(self, beats_mv: Tensor, timings: Tensor) -> Tensor:
        """From (records, 12, QRS_POINTS + T_POINTS), all zero for a missing lead, and (records, TIMINGS)."""
        qrs, st_t = beats_mv.split([QRS_POINTS, T_POINTS], dim=2)
        read = (beats_mv != 0).any(dim=2, keepdim=True)
        extremes = torch.stack(
            [qrs.amax(dim=2), qrs.amin(dim=2), 3 * st_t.amax(dim=2), 3 * st_t.amin(dim=2)], dim=2
        )
        size = 0.3 + extremes[..., :1] - extremes[..., 1:2]
        inputs = [
            torch.asinh(4 * qrs) / 2,
            2 * qrs / size,
            torch.asinh(10 * st_t) / 1.5,
            torch.asinh(6 * st_t / size),
            extremes,
            timings[:, None].expand(-1, len(LEADS), -1),
        ]
        single = self.each_lead(self.shape(torch.cat(inputs, dim=2)) + self.lead) * read
        return self.all_leads(torch.cat([single.flatten(1), single.amax(dim=1), timings], dim=1))


class ShapeNetwork(nn.Module):
    """The members of a cross-validation, and the thresholds chosen on the records each did not see."""

    def __init__(self) -> None:
        super().__init__()
        self.members = nn.ModuleList(ShapeMember() for _ in range(MEMBERS))
        self.register_buffer("thresholds", torch.full((len(SHAPES),), 0.5))

    def forward(self, beats_mv: Tensor, timings: Tensor) -> Tensor:
        return torch.stack([member(beats_mv, timings) for member in self.members]).mean(dim=0)


def shape_inputs(found: BeatAnalysis) -> tuple[Samples, Samples]:
    """Each lead's QRS and ST-T, each stretched to a fixed length, and how long they were."""
    marks = found.marks
    if marks is None:
        return np.zeros((len(LEADS), QRS_POINTS + T_POINTS), np.float32), np.zeros(TIMINGS, np.float32)
    t_offset = marks.t_offset or marks.qrs_offset + samples(USUAL_JT_MS)
    qrs_at = np.linspace(marks.qrs_onset, marks.qrs_offset, QRS_POINTS + 2)[1:-1].round().astype(int)
    t_at = np.linspace(marks.qrs_offset + samples(12), t_offset, T_POINTS).round().astype(int)
    whole = bridged(found.beat_mv)
    qrs = ndimage.uniform_filter1d(whole, samples(10), axis=1)[:, qrs_at]
    st_t = ndimage.uniform_filter1d(whole, samples(22), axis=1).take(t_at, axis=1, mode="clip")
    timings = [
        np.clip((marks.qrs_ms - 105) / 20, -2, 4),
        np.tanh((marks.qrs_ms - 120) / 10),
        np.clip(2 * np.log((found.rhythm.rr_ms or 850) / 850), -1, 0.5),
        np.clip((t_offset - marks.qrs_offset - samples(USUAL_JT_MS)) / samples(80), -2, 2),
    ]
    return np.c_[qrs, st_t], np.array(timings, np.float32)


@cache
def shape_network() -> ShapeNetwork:
    return load_weights(ShapeNetwork(), WEIGHTS)


def score_shapes(found: BeatAnalysis) -> dict[str, Score]:
    network = shape_network()
    with torch.inference_mode():
        values = network(*(torch.from_numpy(part)[None] for part in shape_inputs(found)))[0].sigmoid()
    return dict(zip(SHAPES, map(Score, values.tolist(), network.thresholds.tolist()), strict=True))
