"""What the process needs around the mathematics: threads, caches, signals and plug-in classes."""
