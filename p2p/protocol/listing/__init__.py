"""Getting every object of a job to one writer, exactly once."""
