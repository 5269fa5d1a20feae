"""Takes shadows and the paper's tint out of a picture."""

import cv2
import numpy as np

from pipeline.page import Image

PX_PER_MM = 8.0
"""The resolution of the straightened page, which the networks are trained at."""
PAPER = 250
"""The brightness of blank paper, once it is evenly lit."""


def even_lighting(image: Image) -> Image:
    """Divides by the local colour of the paper, so that paper is near white everywhere."""
    height, width = image.shape[:2]
    half = cv2.resize(image, None, fx=0.5, fy=0.5, interpolation=cv2.INTER_AREA)
    brightest = cv2.dilate(half, np.ones((3, 3), np.uint8))
    small = cv2.resize(brightest, None, fx=0.25, fy=0.25, interpolation=cv2.INTER_AREA)
    paper = cv2.blur(cv2.morphologyEx(small, cv2.MORPH_CLOSE, np.ones((5, 5), np.uint8)), (3, 3))
    # The floor keeps the noise of a dark desk from being blown up into ink.
    paper = cv2.resize(np.maximum(paper, 24), (width, height), interpolation=cv2.INTER_LINEAR)
    return cv2.divide(image, paper, scale=PAPER)
