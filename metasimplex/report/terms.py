"""What the words on a report page mean."""

OF_A_TABLE = {
    "N": "The number of variables.",
    "factors": "How far the simplex method reflects, expands, contracts and shrinks its simplex.",
    "FOM": "The figure of merit: the cost of a run, with a charge for a miss, relative to that of "
    "the baseline. Below 1 is better.",
    "vs": "The share of the cost that this row saves against those settings, on problems that it "
    "was not tuned on, with the 95% margin.",
    "Gao-Han": "A published formula for factors that depend on N.",
    "failed": "The share of those problems that a run with this row did not solve.",
    "False %": "The share of the search's starts that ended on factors which fail to solve the "
    "problems, however quick they seem.",
    "Slow %": "The share that ended on factors which work, but with a FOM above 1.",
}
OF_A_RUN = {
    "evaluation": "One call of the objective, at one point.",
    "success": "The search has converged, and its final check found no better point nearby. A "
    "better one may still lie farther away.",
    "simplex": "The N + 1 points that the Nelder-Mead method moves downhill, for N variables.",
}
WITH_LIMITS = {
    "feasible": "A point that keeps to every limit. The answer is the best feasible point.",
    "binds": "The answer lies on that limit, so that loosening it is likely to improve the value.",
}
UNDER_NOISE = {
    "replication": "One of several noisy calls at the same point.",
    "95% interval": "Where the true mean at the answer lies, in 19 runs out of 20.",
}
OF_A_FIT = {
    "residual": "A simulated value less the measured one, with any weight. The value is the sum of "
    "their squares.",
    "standard error": "How far a parameter would typically move with a new set of measurements.",
}
