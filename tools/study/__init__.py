"""From a study to its jobs, and from each job to a stored run."""
