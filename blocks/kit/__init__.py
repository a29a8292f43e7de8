"""The estimator kit: the parts of every sampled Gaussian estimator, and the algebra behind them."""
