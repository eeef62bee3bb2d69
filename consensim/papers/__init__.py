"""The papers' experiments, as cases of ordinary studies of the bundled topology files."""
