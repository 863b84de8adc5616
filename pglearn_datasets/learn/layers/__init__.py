"""Differentiable layers whose result meets constraints."""

from pglearn_datasets.learn.layers.feasibility import Repair
from pglearn_datasets.learn.layers.optimal_power_flow import OptimalPowerFlow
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
    "OptimalPowerFlow",
    "PowerFlow",
    "Repair",
    "angle_differences",
    "clamp",
    "power_balance",
    "reserves",
    "sigmoid",
    "slack_angle",
    "softplus",
    "tanh",
]
