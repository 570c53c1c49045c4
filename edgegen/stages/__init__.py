"""The stages that a model is a chain of. `base` says what a stage must provide."""
