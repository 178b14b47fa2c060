"""The last stage of the loop, which puts each step on disk, and the way back from there."""
