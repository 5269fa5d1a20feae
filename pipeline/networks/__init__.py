"""Saving and loading the weights of our networks, without pickle."""

import os
from pathlib import Path
from typing import TypeVar

import torch
from safetensors.torch import load_file, save_file
from torch import nn
from torch.nn.utils.fusion import fuse_conv_bn_eval

from pipeline.networks.row_convolution import RowConvolution

SHIPPED_WEIGHTS = Path(__file__).parents[1] / "weights"
WEIGHTS_VARIABLE = "ECG_GATEWAY_WEIGHTS"

Network = TypeVar("Network", bound=torch.nn.Module)


def weights_path(name: str) -> Path:
    """A site's retrained weights if it has them, or else the shipped ones."""
    site = os.environ.get(WEIGHTS_VARIABLE)
    if site and not Path(site).is_dir():
        raise FileNotFoundError(f"{WEIGHTS_VARIABLE} names {site}, which is not a folder")
    if site and (own := Path(site) / f"{name}.safetensors").exists():
        return own
    return SHIPPED_WEIGHTS / f"{name}.safetensors"


def load_weights(network: Network, name: str) -> Network:
    path = weights_path(name)
    try:
        network.load_state_dict(load_file(path))
    except RuntimeError as error:
        raise ValueError(f"{path} was trained by another release: train it again, or remove it") from error
    return network.eval().requires_grad_(False)


def fuse_batch_norms(network: Network) -> Network:
    """For inference: each batch norm joins the convolution before it, and weights lie as the inputs do."""
    for module in list(network.modules()):
        if isinstance(module, nn.Sequential):
            for index in range(1, len(module)):
                if isinstance(module[index], nn.BatchNorm2d):
                    module[index - 1] = fuse_conv_bn_eval(module[index - 1], module[index])
                    module[index] = nn.Identity()
    for module in list(network.modules()):
        for name, child in module.named_children():
            if RowConvolution.can_replace(child):
                setattr(module, name, RowConvolution(child[0]))
    return network.to(memory_format=torch.channels_last)


def save_weights(network: torch.nn.Module, path: Path) -> None:
    """Replaces the file in one step, so that a checkpoint is never seen half written."""
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_suffix(".part")
    save_file({key: value.contiguous() for key, value in network.state_dict().items()}, draft)
    draft.chmod(0o644)
    draft.replace(path)


def has_fast_bfloat16() -> bool:
    """The second test heeds ONEDNN_MAX_CPU_ISA, by which the benchmark stands in for an older processor."""
    return bool(torch.cpu._is_avx512_bf16_supported() and torch.ops.mkldnn._is_mkldnn_bf16_supported())
