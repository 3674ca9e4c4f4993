"""What the commands print: the terminal, and the wording of figures."""
