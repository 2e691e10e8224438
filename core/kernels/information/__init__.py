"""The information matrix M(w) = Σ w_l Q_l: its inverse, and Newton's step in the weights."""
