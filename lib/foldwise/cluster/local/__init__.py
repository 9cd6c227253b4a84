"""What makes Spark start sooner in local mode."""
