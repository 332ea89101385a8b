"""From a checked data set to a fit: scaling, starts, the solver, diagnosis and covariance."""
