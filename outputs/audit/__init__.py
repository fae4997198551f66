"""What can be done with an archived run: verify, explain, compare, publish and export it."""
