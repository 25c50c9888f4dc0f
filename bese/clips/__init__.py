"""The audio of a whole data dir, read in turn or packed for random crops."""
