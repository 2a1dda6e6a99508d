"""The papers' simulation models, each with an exact or analytical counterpart."""
