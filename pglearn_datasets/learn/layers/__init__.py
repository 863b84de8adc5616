"""Differentiable layers whose result meets constraints."""

from pglearn_datasets.learn.layers.power_flow import PowerFlow
from pglearn_datasets.learn.layers.repairs import (
    angle_differences,
    clamp,
    power_balance,
    reserves,
    sigmoid,
    slack_angle,
    softplus,
    tanh,
)

__all__ = [
    "PowerFlow",
    "angle_differences",
    "clamp",
    "power_balance",
    "reserves",
    "sigmoid",
    "slack_angle",
    "softplus",
    "tanh",
]
