"""Running spectra and their fit: the quick, sharp part of the distribution. E[D | A] = ρ·(g ∗ A)."""
