"""Edge lists saved as text."""
