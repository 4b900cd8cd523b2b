"""What runs inside a Beam transform."""
