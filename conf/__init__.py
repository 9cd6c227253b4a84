"""Presets for `--config`, and the logging set-up of the Spark JVM."""
