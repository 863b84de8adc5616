"""The model `feasible`: a network for AC that learns which limits bind, and a repair after it."""

from pglearn_datasets.learn.models.feasible.loss import BeyondLimitLoss, repaired_scores
from pglearn_datasets.learn.models.feasible.model import FeasibleModel
from pglearn_datasets.learn.models.feasible.model import _Residual as _Residual  # where saved models name it

__all__ = ["BeyondLimitLoss", "FeasibleModel", "repaired_scores"]
