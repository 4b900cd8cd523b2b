"""What runs in the calling process: the plan, the loop of passes and the report."""
