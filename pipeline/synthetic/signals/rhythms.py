"""Rhythms that the recordings seldom show, made by moving real P waves against real QRS-T complexes.

Ventricular tachycardia, fibrillation and asystole are not among them: those are learnt from real strips.
"""

from dataclasses import dataclass, field

import numpy as np
from numpy.random import Generator

from pipeline.datasets.annotations import Marks
from pipeline.measure.conditioning import samples
from pipeline.measure.rhythm_network import MARKS, SLOW_HZ, slowed
from pipeline.measure.window import CENTRE, EVIDENCE_STEP, WIDTH
from pipeline.recording import LEADS, Samples
from pipeline.synthetic.signals.beat_examples import TIME, MarkedBeat, in_sequence, isolated, warped
from pipeline.synthetic.signals.distortions import add_spikes, injury_current, resampled, smooth_step
from pipeline.synthetic.signals.rhythm_sources import (
    BLOCKED_P,
    LENGTH,
    P_WAVE,
    VENTRICULAR_BEAT,
    VT,
    RhythmExample,
    RhythmSources,
    peaks_at,
    rhythm_labels,
)

FIRST_MS, LAST_MS = -3000, 11_000


@dataclass
class Timeline:
    """The middles of the waves, in ms."""

    beats: list[float] = field(default_factory=list)
    p_waves: list[float] = field(default_factory=list)
    blocked_p: list[float] = field(default_factory=list)
    ectopic_p: list[float] = field(default_factory=list)
    ventricular: list[float] = field(default_factory=list)
    flutter_cycle_ms: float = 0
    label: str = ""
    has_run: bool = False


def _paced_by(rng: Generator, interval_ms: float, sway: float = 0.02) -> Marks:
    """Times that drift as a sinus node does with breathing."""
    count = np.arange(int((LAST_MS - FIRST_MS) / interval_ms) + 1)
    breathing = np.sin(count * interval_ms / rng.uniform(450, 900) + rng.uniform(0, 7))
    steps = interval_ms * (1 + sway * breathing + rng.normal(0, 0.3 * sway, len(count)))
    return FIRST_MS - rng.random() * interval_ms + steps.cumsum()


def sinus(rng: Generator) -> Timeline:
    """With premature beats, runs, pauses and long PR intervals, none of which is a dropped beat."""
    rr = 60_000 / (rng.uniform(30, 110) if rng.random() < 0.75 else rng.uniform(110, 180))
    pr = min(rng.uniform(110, 200) if rng.random() < 0.65 else rng.uniform(200, 420), 0.5 * rr)
    line, times = Timeline(), _paced_by(rng, rr, rng.choice([0.01, 0.03, 0.12 if rr > 700 else 0.02]))
    kind = rng.choice(["plain", "atrial", "ventricular", "run", "pause"], p=[0.3, 0.2, 0.2, 0.22, 0.08])
    share = rng.choice([0.15, 0.3, 1.0]) if kind in ("atrial", "ventricular") else 0.2
    busy_until = -np.inf
    shift = 0.0
    for time in times:
        at = time + shift
        if at < busy_until:
            line.ectopic_p += [at - pr] if kind == "ventricular" else []
            continue
        line.beats.append(at)
        line.p_waves.append(at - pr)
        if kind == "plain" or rr < 460 or rng.random() > share:
            continue
        early = max(330, min(rr * rng.uniform(0.5, 0.8), rng.uniform(450, 700)))
        if kind == "atrial":
            line.beats.append(at + early)
            line.ectopic_p.append(at + early - pr)
            shift += early + rng.uniform(0, 0.15) * rr
        elif kind == "pause":
            shift += rr * rng.uniform(0.5, 2)
        else:
            count = int(rng.integers(3, 10)) if kind == "run" else int(rng.choice([1, 1, 1, 1, 2]))
            gaps = rng.uniform(280, 540) * (1 + rng.normal(0, 0.05, count - 1))
            line.ventricular += list(at + early + np.r_[0, gaps.cumsum()])
            line.has_run |= count > 2
            busy_until = line.ventricular[-1] + rng.uniform(350, 600)
    return line


def complete_block(rng: Generator) -> Timeline:
    rr = 60_000 / rng.uniform(22, 66)
    pp = 60_000 / rng.uniform(max(55, 1.25 * 60_000 / rr), 135)
    beats, p_waves = _paced_by(rng, rr, 0.006), _paced_by(rng, pp, rng.choice([0.01, 0.04]))
    return Timeline(list(beats), blocked_p=list(p_waves), label="high_grade_block")


def dropped_beats(rng: Generator) -> Timeline:
    """Mobitz II, or 2:1 and 3:1 block: the PR interval stays the same."""
    p_waves, pr = _paced_by(rng, 60_000 / rng.uniform(56, 125)), rng.uniform(130, 300)
    count, ratio = np.arange(len(p_waves)), rng.choice([0, 2, 2, 3])
    conducted = (
        count % ratio == 0 if ratio else (rng.random(len(count)) > 0.12) & (count % rng.integers(3, 8) > 0)
    )
    return Timeline(
        list(p_waves[conducted] + pr),
        list(p_waves[conducted]),
        list(p_waves[~conducted]),
        label="high_grade_block",
    )


def wenckebach(rng: Generator) -> Timeline:
    pp, first, growth = 60_000 / rng.uniform(55, 120), rng.uniform(140, 260), rng.uniform(70, 230)
    line, usual = Timeline(label="mobitz1"), int(rng.integers(2, 7))
    place, cycle = int(rng.integers(usual)), usual
    for at in _paced_by(rng, pp):
        if place >= cycle:
            line.blocked_p.append(at)
            place, cycle = 0, max(2, usual + int(rng.choice([-1, 0, 0, 1])))
            continue
        line.p_waves.append(at)
        line.beats.append(at + first + min(growth, 0.3 * pp) * (place / (cycle - 1)) ** 0.65)
        place += 1
    return line


def fibrillation(rng: Generator) -> Timeline:
    rr = 60_000 / rng.uniform(35, 175)
    steps = np.maximum(270, rr * np.exp(rng.normal(0, rng.uniform(0.12, 0.28), 60)))
    beats = FIRST_MS + steps.cumsum()
    return Timeline(list(beats[beats < LAST_MS]), label="af")


def flutter(rng: Generator) -> Timeline:
    cycle = 60_000 / rng.uniform(220, 340)
    ratios = rng.choice([[2, 2, 2], [2, 2, 2], [4, 4, 4], [3, 3, 3], [2, 3, 4], [2, 2, 4], [4, 4, 6]])
    beats = FIRST_MS + rng.random() * cycle + cycle * rng.choice(ratios, 45).cumsum() + rng.normal(0, 4, 45)
    return Timeline(list(beats[beats < LAST_MS]), flutter_cycle_ms=cycle, label="flutter")


def without_p_waves(rng: Generator) -> Timeline:
    """A junctional rhythm, or a re-entrant tachycardia, perhaps with P waves that run backwards."""
    rate_bpm = rng.uniform(30, 110) if rng.random() < 0.5 else rng.uniform(135, 235)
    beats = _paced_by(rng, 60_000 / rate_bpm, 0.006)
    return Timeline(list(beats), ectopic_p=list(beats + rng.uniform(30, 130)) if rng.random() < 0.4 else [])


def drawn(rng: Generator, sources: RhythmSources, line: Timeline) -> RhythmExample:
    def pick(pool: list[MarkedBeat]) -> MarkedBeat:
        pool = pool or sources.sinus_beats
        return pool[rng.integers(len(pool))]

    rr_ms = float(np.median(np.diff(line.beats)))
    donor = pick(sources.sinus_beats)
    # A wide, fast and even rhythm without P waves would be an imitation of ventricular tachycardia.
    may_be_wide = rr_ms > 480 or bool(line.p_waves) or line.label == "af"
    wide = may_be_wide and rng.random() < (0.45 if line.label in ("high_grade_block", "af") else 0.2)
    p_wave, other_p = _p_wave(rng, donor), _p_wave(rng, pick(sources.sinus_beats))
    other_p = MarkedBeat(other_p.beat_mv * np.float32(rng.choice([-1, 1])), other_p.marks)
    odd = isolated(pick(sources.ventricular_beats), keep_p=False)
    waves = [
        (_qrst(rng, pick(sources.wide_beats) if wide else donor, rr_ms), line.beats),
        (p_wave, line.p_waves + line.blocked_p),
        (other_p, line.ectopic_p),
        (warped(rng, odd, 0.75 if line.has_run else 1, 0.1), line.ventricular),
    ]
    placed = [(wave, samples(at) - wave.marks[2:4].mean() + CENTRE) for wave, times in waves for at in times]
    rows = in_sequence(placed, LENGTH * EVIDENCE_STEP)
    if rng.random() < 0.05 and not line.blocked_p:
        add_spikes(rng, rows, np.array([samples(at - 60) for at in line.beats]))
    leads_mv = slowed(rows) + _atrial_waves(rng, line)

    def places(times: list[float]) -> Marks:
        return np.sort(times) * SLOW_HZ / 1000

    marks = np.zeros((len(MARKS), LENGTH), np.float32)
    marks[P_WAVE] = (
        np.nan if line.flutter_cycle_ms else peaks_at(places(line.p_waves + line.blocked_p), LENGTH)
    )
    marks[P_WAVE, peaks_at(places(line.ectopic_p), LENGTH) > 0] = np.nan
    marks[BLOCKED_P] = peaks_at(places(line.blocked_p), LENGTH)
    marks[VENTRICULAR_BEAT] = peaks_at(places(line.ventricular), LENGTH)
    marks[VT] = np.nan if line.has_run else 0
    labels = rhythm_labels(**{line.label: 1})
    return RhythmExample(leads_mv, places(line.beats + line.ventricular), marks, labels)


def _p_wave(rng: Generator, beat: MarkedBeat) -> MarkedBeat:
    """Alone, with its own boundaries where a beat has those of its QRS."""
    first, last = max(0, int(beat.marks[0]) - 2), int(beat.marks[1])
    rows = np.zeros((len(LEADS), WIDTH), np.float32)
    wave = beat.beat_mv[:, first : last + 1]
    rows[:, first : last + 1] = wave - np.linspace(wave[:, 0], wave[:, -1], wave.shape[1], axis=1)
    rows *= min(np.exp(rng.normal(0.1, 0.3)), 0.4 / (np.abs(rows).max() + 1e-6))
    return MarkedBeat(rows, np.array([np.nan, np.nan, beat.marks[0], last, np.nan]))


def _qrst(rng: Generator, beat: MarkedBeat, rr_ms: float) -> MarkedBeat:
    """At this rate; sometimes with an injury current, tall T waves, or a U wave that could pass for a P."""
    qt_ms = min(415 * (rr_ms / 1000) ** 0.36 * np.exp(rng.normal(0, 0.1)), 0.85 * rr_ms, 620)
    alone = isolated(beat, keep_p=False)
    alone = warped(rng, alone, samples(qt_ms) / (beat.marks[4] - beat.marks[2]), 0.08)
    rows, (onset, j, t_end) = alone.beat_mv, alone.marks[2:]
    if rng.random() < 0.3:
        size_mv = rng.choice([0.1, 0.2, 0.5]) * rng.normal(0, 1, (len(LEADS), 1))
        rows = rows + size_mv * injury_current(rng, WIDTH, onset, j, t_end, len(LEADS))
    if rng.random() < 0.2:
        rows = rows * (1 + smooth_step(TIME, j, j + samples(100)) * rng.uniform(-1, 1.5))
    if rng.random() < 0.35 and rr_ms > 700:
        u_wave = np.exp(
            -0.5 * ((TIME - t_end - samples(rng.uniform(50, 110))) / samples(rng.uniform(35, 60))) ** 2
        )
        rows = rows + rows[:, [min(WIDTH - 1, int(t_end) - samples(90))]] * rng.uniform(0.05, 0.3) * u_wave
    return MarkedBeat((rows * smooth_step(TIME[::-1], 0, 30)).astype(np.float32), alone.marks)


def _atrial_waves(rng: Generator, line: Timeline) -> Samples:
    time_ms = np.arange(LENGTH) * 1000 / SLOW_HZ
    if line.flutter_cycle_ms:
        phase, size_mv = 2 * np.pi * time_ms / line.flutter_cycle_ms, rng.uniform(0.04, 0.13)
    elif line.label == "af":
        pace = resampled(rng.standard_normal((1, 90), np.float32), np.arange(LENGTH) / 15)[0]
        phase = np.cumsum(rng.uniform(5, 8) * (1 + 0.3 * pace)) * 2 * np.pi / SLOW_HZ
        size_mv = rng.uniform(0, 0.035) * (1 + 0.4 * pace[::-1])
    else:
        return np.zeros((len(LEADS), LENGTH), np.float32)
    shapes = [sum(np.sin(n * phase + rng.uniform(0, 7)) / n**1.6 for n in (1, 2, 3)) for _ in range(2)]
    return (size_mv * (rng.normal(0, [1, 0.4], (len(LEADS), 2)) @ np.array(shapes))).astype(np.float32)


def with_beats_dropped(rng: Generator, source: RhythmExample, bounds: Marks) -> RhythmExample:
    """A real sinus rhythm with some QRS-T complexes taken out, so that only their P waves are left."""
    count = np.arange(len(source.beats))
    period = int(rng.choice([2, 2, 3, 4, 6]))
    dropped = count % period == rng.integers(period)
    leads_mv, marks = source.leads_mv.copy(), source.marks.copy()
    following = np.r_[source.beats[1:], 2 * source.beats[-1] - source.beats[-2]]
    for beat, next_beat in zip(source.beats[dropped], following[dropped], strict=True):
        first = int(np.clip(beat + bounds[2] - 2, 0, LENGTH - 1))
        last = int(np.clip(min(beat + bounds[4] + 25, next_beat + bounds[0] - 1), first, LENGTH - 1))
        leads_mv[:, first : last + 1] = np.linspace(
            leads_mv[:, first], leads_mv[:, last], last + 1 - first, axis=1
        )
    marks[BLOCKED_P] = peaks_at(source.beats[dropped] + bounds[:2].mean(), LENGTH)
    return RhythmExample(leads_mv, source.beats[~dropped], marks, rhythm_labels(high_grade_block=1))
