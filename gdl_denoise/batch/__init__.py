"""Files to files: planning outputs, the job for one file, and running jobs here or on a cluster."""
