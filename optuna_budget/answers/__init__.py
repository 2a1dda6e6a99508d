"""What a user asks of a study: read the trials, choose the evidence, judge, and word the result."""
