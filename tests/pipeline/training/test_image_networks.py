import numpy as np
import pytest
from safetensors.torch import load_file

from pipeline.digitize.detect.ink_network import InkNetwork
from pipeline.digitize.detect.label_network import TextNetwork
from pipeline.digitize.layout.end_network import EndNetwork
from pipeline.digitize.signal.confidence import ConfidenceNetwork
from pipeline.synthetic.pages.drawing import Curve, Drawing
from pipeline.synthetic.pages.targets import ink_targets
from pipeline.synthetic.pages.windows import Window
from pipeline.training import confidence, ends, ink, text
from tests.pipeline.digitize.printing import signal


@pytest.mark.parametrize(
    ("trainer", "network", "name"),
    [(ink, InkNetwork, "ink"), (text, TextNetwork, "text"), (ends, EndNetwork, "ends")],
)
def test_a_seed_gives_the_same_loadable_weights_again(trainer, network, name, tmp_path, monkeypatch):
    monkeypatch.setattr(trainer, "training_recordings", lambda table: [signal()])
    runs = []
    for folder, seed in (("a", 1), ("b", 1), ("c", 2)):
        trainer.train(tmp_path / "unused.csv", tmp_path / folder, seed=seed, steps=2, log=lambda line: None)
        runs.append(load_file(tmp_path / folder / f"{name}.safetensors"))
    network().load_state_dict(runs[0])
    assert runs[0]["head.weight"].equal(runs[1]["head.weight"])
    assert not runs[0]["head.weight"].equal(runs[2]["head.weight"])


def test_the_share_above_the_pen_adds_up_to_its_height_even_on_a_steep_stroke():
    x_mm = np.array([0, 2, 3, 8.0])
    y_mm = np.array([7, 7, 1.03, 1.03])
    drawing = Drawing(8, 8, (0, 0, 8, 8), [Curve(x_mm, y_mm, np.full(4, 7.0))])
    fine, _ = ink_targets(drawing, Window(np.zeros((64, 64, 3), np.uint8), (0, 0, 8, 8), 8, []))
    counted = fine[..., 2] > 0
    heights = counted.argmax(0) + ((1 - fine[..., 1] / 255) * counted).sum(0)
    np.testing.assert_allclose(heights, np.interp((np.arange(64) + 0.5) / 8, x_mm, y_mm) * 8, atol=0.05)


def test_confidence_is_learned_from_the_true_error(tmp_path, monkeypatch):
    monkeypatch.setattr(confidence, "training_recordings", lambda table: [signal()])
    confidence.train(tmp_path / "unused.csv", tmp_path, seed=1, steps=2, log=lambda line: None)
    ConfidenceNetwork().load_state_dict(load_file(tmp_path / "confidence.safetensors"))
    true_px = np.repeat([100.0, 300, 100], 20)
    read_px = np.roll(true_px, 1)
    read_px[5] += 20
    assert np.flatnonzero(confidence.wrong_columns(read_px, true_px)).tolist() == [5]
