"""Rewards: what a process earns per unit time in its states, and at once on its jumps."""

from smpsym.analysis.rewards.reward import Reward, occupation, visits

__all__ = ["Reward", "occupation", "visits"]
