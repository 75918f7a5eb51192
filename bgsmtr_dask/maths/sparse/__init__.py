"""The sparse model: W is a sum of single effects, each on one variant, and the noise covariance is free."""
