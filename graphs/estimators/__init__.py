"""Models, and the functions that wire their Kalman estimators."""
