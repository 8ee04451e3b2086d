"""From images to dispersion curves: ridges, mode labels, uncertainty."""
