"""One module for each recipe, and nothing else."""
