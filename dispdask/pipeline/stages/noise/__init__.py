"""The stages of ambient noise: scan, sums over time, virtual shots, and curves to merge with the shots."""
