"""What a `Constraint` can limit. Each module turns the researcher's coefficients into terms."""

from stackopt.core.kinds import participation, rewards

# By the keyword of `Constraint`, which is also the key in a model file.
KINDS = {
    "participation": participation.terms,
    "rewards": rewards.terms,
}
