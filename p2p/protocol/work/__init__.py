"""What one peer searches: its jobs, their queues and its workers."""
