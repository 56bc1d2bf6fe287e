"""Memory, files, checkpoints and executors. Nothing here knows any physics."""
