"""The ways to hold each context's Q_l = A_l Γ_l⁻¹ A_lᵀ / c_l."""
