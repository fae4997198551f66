"""What is known of the population: cells, margins, further surveys, domain sizes and raking."""
