"""Peak ground motion after a pick and without one, and RSAM."""
