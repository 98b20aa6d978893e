"""Front ends: each one's circuit, forwards (simulation) and backwards (reconstruction)."""
