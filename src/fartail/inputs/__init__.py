"""What is known about a model's inputs."""
