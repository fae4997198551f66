"""What an estimator is written in: the cells that it reads, what it may need, and the scores that it gives."""
