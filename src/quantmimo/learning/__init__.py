"""The paper's method: a policy learns by REINFORCE, in alternation with a capacity estimator."""
