"""Sets a run beside its study's last, for deliveries that nobody looks at."""
