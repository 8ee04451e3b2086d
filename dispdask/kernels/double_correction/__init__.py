"""The double correction (Roueff et al. 2005)."""
