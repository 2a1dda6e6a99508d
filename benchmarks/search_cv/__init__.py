"""`OCBASearchCV` against the searches that scikit-learn users have."""
