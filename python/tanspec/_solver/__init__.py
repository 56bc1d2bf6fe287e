"""The one driver: from a request to tasks, Lanczos runs and poles."""
