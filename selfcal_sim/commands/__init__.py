"""What the commands of `selfcal` do. `cli.py` imports each one only when it is called."""
