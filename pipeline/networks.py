"""Saving and loading the weights of our networks, without pickle."""

import os
from pathlib import Path
from typing import TypeVar

import torch
from safetensors.torch import load_file, save_file
from torch import Tensor, nn
from torch.nn import functional
from torch.nn.utils.fusion import fuse_conv_bn_eval

SHIPPED_WEIGHTS = Path(__file__).parent / "weights"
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
    network.load_state_dict(load_file(weights_path(name)))
    return network.eval().requires_grad_(False)


class _RowConvolution(nn.Module):
    """A convolution along one row and its ReLU, as a matrix product.

    On inputs as small as a beat or a line of text, oneDNN takes longer to set up than to compute.
    """

    def __init__(self, convolution: nn.Conv2d) -> None:
        super().__init__()
        self.matrix = convolution.weight[:, :, 0].permute(2, 1, 0).flatten(0, 1).detach().contiguous()
        self.bias = convolution.bias.detach()
        self.taps, self.stride = convolution.kernel_size[1], convolution.stride[1]
        self.dilation, self.padding = convolution.dilation[1], int(convolution.padding[1])

    @staticmethod
    def can_replace(module: nn.Module) -> bool:
        layers = [type(layer) for layer in module.children()]
        return layers == [nn.Conv2d, nn.Identity, nn.ReLU] and module[0].kernel_size[0] == 1

    def forward(self, features: Tensor) -> Tensor:
        count, channels, height, width = features.shape
        rows = functional.pad(features.permute(0, 2, 3, 1), (0, 0, self.padding, self.padding)).contiguous()
        padded = width + 2 * self.padding
        outputs = (padded - self.dilation * (self.taps - 1) - 1) // self.stride + 1
        windows = rows.as_strided(
            (count * height, outputs, self.taps, channels),
            (padded * channels, self.stride * channels, self.dilation * channels, 1),
        )
        products = torch.addmm(self.bias, windows.reshape(-1, len(self.matrix)), self.matrix)
        return products.relu_().view(count, height, outputs, -1).permute(0, 3, 1, 2)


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
            if _RowConvolution.can_replace(child):
                setattr(module, name, _RowConvolution(child[0]))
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
