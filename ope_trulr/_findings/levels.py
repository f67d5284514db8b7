"""How often each check may raise an alarm on a log with nothing wrong. Together they stay under 2%."""

ALLOCATION = 0.001
STRATA = 0.002
CONTEXTS = 0.005
SEGMENTS = 0.004
CARRY_OVER = 0.001
DEPENDENCE = 0.001
LATE_REWARDS = 0.002
DRIFT = 0.002
FIXED_ACTION = 0.001
REWARD_MODEL_REUSE = 0.001
PREDICTIONS_REUSE = 0.001

# For rankings, which get none of the checks of single rows.
RANKING_TEMPERATURE = 0.001
RIVAL_CLICKS = 0.002
POSITION_INTERACTS = 0.002
STATED_CURVE = 0.002
