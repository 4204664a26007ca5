"""Games: from players' costs and constraints to a `Problem`."""

from .best_response import best_responses
from .statement import Player, game

__all__ = ["Player", "best_responses", "game"]
