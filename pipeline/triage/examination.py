"""All that was measured and scored in one recording, for the rules to judge."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from pipeline.interpretation import Measurements
from pipeline.measure.added_leads import measure_added_leads
from pipeline.measure.amplitudes import Waves
from pipeline.measure.beat_analysis import WIDE_PACED_MS, WIDE_QRS_MS, BeatAnalysis, analyze_beats
from pipeline.measure.intervals_and_axes import summarize
from pipeline.measure.rhythm_analysis import LIKELY, Stretch, analyze_rhythm
from pipeline.recording import Recording
from pipeline.triage.classifier import Score, classify
from pipeline.triage.shape_network import score_shapes

# Tuned.
CLEAR_BEATS = 0.65
CONDUCTED_SHARE = 0.65
OUT_OF_VIEW_PR_MS = 260
SURE_FLUTTER = 0.97
FAST_ENOUGH_TO_HIDE_FLUTTER_BPM = 110


@dataclass(frozen=True, eq=False)
class Examination:
    recording: Recording
    beats: BeatAnalysis
    stretches: tuple[Stretch, ...]
    measured: Measurements
    findings: Mapping[str, Score]
    """The classifier's, for each of CLASSIFIED."""
    shapes: Mapping[str, Score]
    added_waves: Mapping[str, Waves | None] = field(default_factory=dict)
    """Apart from `waves`, since the rules for the twelve leads do not hold for them."""

    @property
    def waves(self) -> Mapping[str, Waves]:
        return self.beats.waves

    @property
    def organized(self) -> bool:
        return self.beats.rhythm.clarity >= CLEAR_BEATS

    @property
    def wide(self) -> bool:
        return self.beats.qrs_ms >= WIDE_QRS_MS

    @property
    def paced(self) -> bool:
        """Whether the ventricle is paced: by the spike or, as paper loses those, by the beat's shape."""
        return self.beats.paced or (self.beats.qrs_ms >= WIDE_PACED_MS and self.shapes["paced"].flagged)

    @property
    def conducted(self) -> bool:
        """Whether a P wave leads each beat at the same distance."""
        return bool(self.stretches) and self.stretches[0].conducted_share >= CONDUCTED_SHARE

    def vote(self, finding: str) -> Score:
        """Two networks score the blocks and the T wave. Their errors differ, so their mean is steadier."""
        one = self.findings[finding]
        other = self.shapes[finding]
        return Score((one.value + other.value) / 2, (one.threshold + other.threshold) / 2)

    def rhythm_score(self, name: str) -> float:
        return self.stretches[0].rhythms[name] if self.stretches else 0.0

    @property
    def atrial_tachyarrhythmia(self) -> str | None:
        """`af` or `flutter`. Plain P waves at an unhurried rate outweigh a doubtful score."""
        af = self.rhythm_score("af")
        flutter = self.rhythm_score("flutter")
        unhurried = (self.measured.heart_rate_bpm or 0) < FAST_ENOUGH_TO_HIDE_FLUTTER_BPM
        if af + flutter < (SURE_FLUTTER if self.conducted and unhurried else LIKELY):
            return None
        return "af" if af >= flutter else "flutter"


def examine(recording: Recording) -> Examination:
    beats = analyze_beats(recording)
    stretches = analyze_rhythm(beats.traces, beats.rhythm)
    added_waves = measure_added_leads(recording, beats)
    measured = summarize(beats, added_waves)
    exam = Examination(
        recording, beats, stretches, measured, classify(beats), score_shapes(beats), added_waves
    )
    if exam.measured.pr_ms is None and exam.waves and exam.conducted and not exam.atrial_tachyarrhythmia:
        # A P wave this early lies outside the averaged beat. Middle to middle is about onset to onset.
        pr_ms = round(float(np.nanmedian(stretches[0].lead_in_ms)))
        if pr_ms >= OUT_OF_VIEW_PR_MS:
            return replace(exam, measured=replace(exam.measured, pr_ms=pr_ms))
    return exam
