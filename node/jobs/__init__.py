"""From a problem to a job, and from a job to a kernel."""
