"""The shipped jobs and their example inputs."""
