"""From other libraries' fitted models to stages. `registry` says how to add an importer."""
