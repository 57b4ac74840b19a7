"""Sites, their response to a wave, noise curves and networks."""
