"""What the two vector envs share, and their compiled kernels."""
