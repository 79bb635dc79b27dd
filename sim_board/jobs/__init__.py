"""The firmware's jobs.

Each is a generator that yields how many lines it wants, and is handed them. A record lists a job's
values in the wire's order. Their units are V, s, Ω and A.
"""
