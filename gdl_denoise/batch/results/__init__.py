"""Write, show and score what a job has made."""
