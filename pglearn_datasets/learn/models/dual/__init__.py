"""The model `dual`: duals that prove a lower bound, a dispatch that goes with them, and a loss without labels."""

from pglearn_datasets.learn.models.dual.loss import PENALTY, DualityGapLoss, gap_scores
from pglearn_datasets.learn.models.dual.model import DualProxy

__all__ = ["PENALTY", "DualProxy", "DualityGapLoss", "gap_scores"]
