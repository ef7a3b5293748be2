"""Branch and bound for minimisation, over any oracle."""

from ropf.bnb.search import Search
from ropf.bnb.types import Child, Evaluation, Event, Job, Outcome, Request, Solution

__all__ = ["Child", "Evaluation", "Event", "Job", "Outcome", "Request", "Search", "Solution"]
