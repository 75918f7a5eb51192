"""Group-lasso priors: their sampler, their variational fits and their posterior mode."""
