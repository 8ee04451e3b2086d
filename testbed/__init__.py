"""What tests and benchmarks share: literal twins, the papers' experiments, earths and file writers."""
