"""What people are told, and when: each thing once, then only what matters, and never a flood."""
