"""The whole job: choosing a model from the data, its uncertainty, and its validation."""
