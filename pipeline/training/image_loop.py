"""The training loop of the image networks."""

import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import torch
from torch import Tensor, nn

from pipeline.networks import has_fast_bfloat16, load_weights, save_weights

PEAK_LEARNING_RATE = 4e-3
TUNING_LEARNING_RATE = 1.5e-3
WARM_UP_STEPS = 100
CHECKPOINT_STEPS = 500


def fit(
    network: nn.Module,
    next_losses: Callable[[], dict[str, Tensor]],
    steps: int,
    path: Path,
    log: Callable[[str], None],
    tune: bool = False,
) -> None:
    """Trains for that many steps. A checkpoint beside the weights lets an interrupted run go on.

    With `tune` it starts from the weights in use, and learns more slowly.
    """
    if tune:
        load_weights(network, path.stem).requires_grad_(True)
    peak_rate = TUNING_LEARNING_RATE if tune else PEAK_LEARNING_RATE
    network.to(memory_format=torch.channels_last).train()
    # Muon needs far fewer steps than Adam, but takes only matrices: it gets flat views of the inner kernels.
    kernels = [
        p for name, p in network.named_parameters() if p.ndim == 4 and p.shape[1] > 12 and "head" not in name
    ]
    views = [_as_matrix(kernel.detach()) for kernel in kernels]
    others = [p for p in network.parameters() if not any(p is kernel for kernel in kernels)]
    optimizers = [
        torch.optim.Muon(views, weight_decay=0.03, adjust_lr_fn="match_rms_adamw"),
        torch.optim.AdamW(others, weight_decay=0, betas=(0.9, 0.99)),
    ]
    checkpoint = path.with_suffix(".checkpoint")
    first = _resume(checkpoint, network, optimizers)
    history: list[list[float]] = []
    for step in range(first, steps):
        rate = peak_rate * min((step + 1) / WARM_UP_STEPS, 1, (steps - step) / (0.7 * steps))
        with torch.autocast("cpu", enabled=has_fast_bfloat16()):
            losses = next_losses()
        network.zero_grad()
        torch.stack(list(losses.values())).sum().backward()
        nn.utils.clip_grad_norm_(network.parameters(), 2.0)
        for view, kernel in zip(views, kernels, strict=True):
            view.grad = _as_matrix(kernel.grad)
        for optimizer in optimizers:
            optimizer.param_groups[0]["lr"] = rate
            optimizer.step()
        history.append([loss.item() for loss in losses.values()])
        if (step + 1) % CHECKPOINT_STEPS == 0 or step + 1 == steps:
            save_weights(network, path)
            states = [optimizer.state_dict() for optimizer in optimizers]
            torch.save({"step": step + 1, "network": network.state_dict(), "optimizers": states}, checkpoint)
            means = ", ".join(
                f"{name} {mean:.4f}" for name, mean in zip(losses, np.mean(history, 0), strict=True)
            )
            log(f"step {step + 1} of {steps}: {means} ({time.process_time():.0f} CPU s)")
            history.clear()
    checkpoint.unlink(missing_ok=True)


def _as_matrix(kernel: Tensor) -> Tensor:
    return kernel.permute(0, 2, 3, 1).reshape(len(kernel), -1)


def _resume(checkpoint: Path, network: nn.Module, optimizers: list[torch.optim.Optimizer]) -> int:
    if not checkpoint.exists():
        return 0
    saved = torch.load(checkpoint, weights_only=True)
    network.load_state_dict(saved["network"])
    for optimizer, state in zip(optimizers, saved["optimizers"], strict=True):
        optimizer.load_state_dict(state)
    return int(saved["step"])
