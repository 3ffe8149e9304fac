"""The review of events: changes by people, and the solutions that follow from them."""
