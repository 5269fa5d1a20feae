"""The training loop that the signal networks share."""

from collections.abc import Callable
from pathlib import Path

import torch
from torch import Tensor, nn

from pipeline.networks import has_fast_bfloat16, save_weights

Log = Callable[[str], None]
CHECKPOINT_STEPS = 250


def fit(
    network: nn.Module, next_loss: Callable[[], Tensor], steps: int, rate: float, path: Path, log: Log
) -> None:
    """Leaves the network ready for use, and its weights at `path`."""
    optimizer = torch.optim.AdamW(network.parameters(), rate, weight_decay=0.03, fused=True)
    network.train()
    losses = []
    for step in range(1, steps + 1):
        optimizer.param_groups[0]["lr"] = rate * min(20 * step / steps, 1, 1.5 * (1 - step / (steps + 1)))
        with torch.autocast("cpu", torch.bfloat16, enabled=has_fast_bfloat16()):
            loss = next_loss()
        optimizer.zero_grad()
        loss.backward()
        nn.utils.clip_grad_norm_(network.parameters(), 2.0)
        optimizer.step()
        losses.append(loss.item())
        if step % CHECKPOINT_STEPS == 0 or step == steps:
            save_weights(network, path)
            log(f"{path.stem}: step {step} of {steps}, loss {sum(losses) / len(losses):.4f}")
            losses.clear()
    network.eval()
