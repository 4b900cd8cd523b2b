"""What a run keeps in Redis, and the replicas of it that the driver and workers hold."""
