"""Rounds that find the best total."""
