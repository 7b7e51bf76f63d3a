"""What the workspace commands do. Their options are in `app`."""
