"""What a policy is worth: computed exactly where that is feasible, and otherwise simulated."""

from planners.evaluation.scoring import Evaluation as Evaluation
from planners.evaluation.scoring import default_episodes as default_episodes
from planners.evaluation.scoring import evaluate as evaluate
