"""Several models on the user's own tasks, for outcomes. These names are for the command line."""

from turnout.trials.estimate import TrialEstimate as TrialEstimate
from turnout.trials.from_git import Mined as Mined, Mining as Mining, task_file as task_file
from turnout.trials.results import (
    AttemptResult as AttemptResult,
    TrialResult as TrialResult,
    outcome_lines as outcome_lines,
)
from turnout.trials.task_files import read_tasks as read_tasks
from turnout.trials.trial import Trial as Trial, TrialOptions as TrialOptions
