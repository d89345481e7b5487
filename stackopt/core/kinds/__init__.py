"""What a `Constraint` can limit. Each module turns the researcher's coefficients into terms."""

from stackopt.core.kinds import participation, payment, rewards, utility

# By the keyword of `Constraint`, which is also the key in a model file.
KINDS = {
    "participation": participation.terms,
    "rewards": rewards.terms,
    "payment": payment.terms,
    "utility": utility.terms,
}
