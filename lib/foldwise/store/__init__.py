"""Model folders, manifests and Moses interchange."""
