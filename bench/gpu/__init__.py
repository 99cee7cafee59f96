"""`python -m bench gpu`: tests and times gpulighter on a machine that has a GPU, and little else."""
