"""Integer operations with integer results, in a user's compiled steps and nowhere else."""
