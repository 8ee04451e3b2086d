"""From dispersion curves to shear-velocity profiles."""
