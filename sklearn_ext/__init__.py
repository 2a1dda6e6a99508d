"""scikit-learn estimators: groups from low-fidelity models, and a search that rations fits."""

from sklearn_ext._kmeans import LowFidelityKMeans
from sklearn_ext._search import OCBASearchCV

__all__ = ["LowFidelityKMeans", "OCBASearchCV"]
