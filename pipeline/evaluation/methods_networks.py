"""Scores Mishra's two networks, and the stages of the default that do the same jobs, on test records."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import cv2
import numpy as np

from pipeline.datasets.tables import TableError
from pipeline.digitize.detect.ink import find_ink
from pipeline.digitize.rectify.lighting import even_lighting
from pipeline.evaluation.statistics import Proportion
from pipeline.methods import mishra
from pipeline.methods.crop import Mask
from pipeline.methods.mishra_diagnosis import CLASSES, lead_scores
from pipeline.recording import Recording
from pipeline.synthetic.lead_pictures import LeadPicture
from pipeline.synthetic.pages.compose import PageFormat, printed_samples
from pipeline.training.mishra import best_threshold, classed_recordings, random_pictures
from pipeline.triage import interpret

PICTURES_PER_RECORD = 2
SEPARATED = 0.95
SLACK_PX = 2


@dataclass(frozen=True)
class NetworkScores:
    threshold_accuracy: float
    """One less the mean error of the threshold, as a share of the grey scale."""
    separated: Mapping[str, Proportion]
    """For mishra and default, the pictures in which the trace and only the trace was marked."""
    classed: Mapping[str, Mapping[str, Proportion]]
    """For one_lead, all_leads and default, how many of each class were named rightly."""


def score_networks(table: Path, per_class: int, seed: int = 0) -> NetworkScores:
    rng = np.random.default_rng(seed)
    classed = classed_recordings(table, "test", per_class, rng)
    recordings = [each for members in classed.values() for each in members]
    if not recordings:
        raise TableError(f"{table.name} has no test record of the classes {', '.join(CLASSES)}")
    pictures = random_pictures(recordings, PICTURES_PER_RECORD * len(recordings), rng)
    errors, by_mishra, by_default = zip(*map(_score_picture, pictures), strict=True)
    answers = {name: [_answers(each) for each in members] for name, members in classed.items() if members}
    return NetworkScores(
        1 - float(np.mean(errors)) / (mishra.LEVELS - 1),
        {
            "mishra": Proportion(sum(by_mishra), len(errors)),
            "default": Proportion(sum(by_default), len(errors)),
        },
        {
            who: {
                name: _share(name, [a for each in given for a in each[who]])
                for name, given in answers.items()
            }
            for who in ("one_lead", "all_leads", "default")
        },
    )


def separates(marked: Mask, ink: Mask) -> bool:
    """Nearly all marked pixels lie by the pen's, and nearly all of the pen's by marked ones."""
    around = np.ones((2 * SLACK_PX + 1,) * 2, np.uint8)
    return all(
        some.any() and cv2.dilate(other.view(np.uint8), around)[some].mean() >= SEPARATED
        for some, other in ((marked, ink), (ink, marked))
    )


def _score_picture(picture: LeadPicture) -> tuple[float, bool, bool]:
    grey = mishra.remove_shadows(picture.crop.image)
    threshold = mishra.predict_threshold(grey)
    strokes, marked = find_ink(even_lighting(picture.crop.image)), np.zeros_like(picture.ink)
    marked[strokes.y, strokes.x] = strokes.line > 0.5
    error = abs(threshold - best_threshold(grey, picture.ink))
    return error, separates(grey <= threshold, picture.ink), separates(marked, picture.ink)


def _answers(recording: Recording) -> dict[str, list[str]]:
    """On the samples that a 3x4+1 page shows. The default's class is its gravest finding."""
    shown = printed_samples(recording, PageFormat())
    scores, findings = lead_scores(shown), interpret(shown, trusted=True).findings
    return {
        "one_lead": [CLASSES[index] for index in scores.argmax(1)],
        "all_leads": [CLASSES[scores.sum(0).argmax()]],
        "default": [next((name for name in CLASSES[1:] if findings[name].state == "present"), "normal")],
    }


def _share(name: str, answers: list[str]) -> Proportion:
    return Proportion(answers.count(name), len(answers))
