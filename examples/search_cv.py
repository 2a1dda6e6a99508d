"""Choose among 30 SVMs for the price of 5-fold cross-validation. Needs pandas."""

import pandas as pd
from scipy.stats import loguniform
from sklearn.datasets import load_wine
from sklearn.model_selection import StratifiedKFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC

from sklearn_ext import OCBASearchCV

space = {"svc__C": loguniform(0.1, 100), "svc__gamma": loguniform(1e-4, 1)}
model = make_pipeline(StandardScaler(), SVC())
# These rows show an order, which cv=5 would keep. Shuffling gives close calls further splits.
cv = StratifiedKFold(5, shuffle=True)
search = OCBASearchCV(model, space, cv=cv, n_candidates=30, max_fits=150, random_state=0)
search.fit(*load_wine(return_X_y=True))

columns = ["param_svc__C", "param_svc__gamma", "mean_test_score", "stderr_test_score", "n_fits"]
print(pd.DataFrame(search.cv_results_).sort_values("rank_test_score")[columns].head(8))
