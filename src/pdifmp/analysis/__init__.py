"""From coupled runs to errors, orders and intervals."""
