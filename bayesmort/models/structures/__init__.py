"""The published structures, one to a file. Each declares its predictor and its terms, and nothing else."""
