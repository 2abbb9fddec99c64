"""`init` and `check`: discovering a bucket, matching its tags, and drafting the set-up."""
