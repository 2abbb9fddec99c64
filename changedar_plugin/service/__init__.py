"""What keeps the pass running: the live job, backfill, the schedule, the fleet and metrics."""
