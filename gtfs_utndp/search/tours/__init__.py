"""Lines whose two ways are drawn apart: on one-way links, round loops, and out of today's own lines."""
