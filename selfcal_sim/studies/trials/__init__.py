"""What every test of a claim is made of: its setup, its findings, its plots and its rule."""
