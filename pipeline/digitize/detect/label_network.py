"""The network that spots lead names and scale statements in a line of text."""

from torch import Tensor, nn

from pipeline.digitize.detect.ink_network import block
from pipeline.layouts import EXTRA_LEAD, INVERTED_AVR
from pipeline.recording import LEADS

LINE_HEIGHT_PX = 32
CAPITAL_HEIGHT_PX = 16
FRAME_PX = 4

LEAD_TOKENS = (*LEADS, INVERTED_AVR, EXTRA_LEAD)
SPEED_TOKENS = {"12.5 mm/s": 12.5, "25 mm/s": 25.0, "50 mm/s": 50.0}
GAIN_TOKENS = {"2.5 mm/mV": 2.5, "5 mm/mV": 5.0, "10 mm/mV": 10.0, "20 mm/mV": 20.0}
SPEED_NUMBERS = {**SPEED_TOKENS, "10 mm/mV": 10.0}
"""The rare 10 mm/s has no token: its digits are the usual gain's, and the unit tells them apart."""
TOKENS = ("blank", "other", "upside down", *LEAD_TOKENS, *SPEED_TOKENS, *GAIN_TOKENS, "mm/s", "mm/mV")
"""A speed or gain token is the number alone; it counts only if its unit is seen after it."""


class TextNetwork(nn.Module):
    """Names the token under each four-pixel frame. It cannot spell, so it reads no patient data."""

    def __init__(self) -> None:
        super().__init__()
        self.strokes = nn.Sequential(block(3, 16, 2), block(16, 32), block(32, 48, 2), block(48, 48))
        self.glyphs = nn.Sequential(
            nn.MaxPool2d((2, 1)),
            nn.Conv2d(48, 96, (4, 3), padding=(0, 1), bias=False),
            nn.BatchNorm2d(96),
            nn.ReLU(inplace=True),
        )
        self.context = nn.ModuleList(
            nn.Sequential(
                nn.Conv2d(96, 96, (1, 3), padding=(0, reach), dilation=(1, reach), bias=False),
                nn.BatchNorm2d(96),
                nn.ReLU(inplace=True),
            )
            for reach in (1, 2, 4, 8, 12, 1)
        )
        self.head = nn.Conv2d(96, len(TOKENS), 1)

    def forward(self, lines: Tensor) -> Tensor:
        """From uint8 (n, 32, width, 3) to logits (n, tokens, width / 4)."""
        darkness = 255 - lines.permute(0, 3, 1, 2).float()
        x = self.glyphs(self.strokes(darkness / 128))
        for layer in self.context:
            x = x + layer(x)
        return self.head(x)[:, :, 0]
