"""A plant made from a model, its driver, and the rig that serves it over real protocols."""
