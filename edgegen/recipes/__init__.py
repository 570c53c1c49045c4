"""Projects: the published systems as recipes, and fitting, evaluation and sweeps."""
